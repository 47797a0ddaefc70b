(* Theorem 2, in operator norm, with no square root and no spectral theorem. *)
From LQR Require Export Numbers.

Section DavisKahan.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

(* Lyapunov: for a positive diagonal D, DZ + ZD ⪰ 0 gives Z ⪰ 0. The Cayley transform at an entry of
   D clears that coordinate of x, and does not raise xᵀZx. *)
Lemma lyapunov n (l : 'rV[F]_n) (Z : 'M[F]_n) : sym Z -> (forall i, 0 < l 0 i) ->
  (forall y, 0 <= dot (diag_mx l *m y) (Z *m y)) -> forall x, 0 <= qf Z x.
Proof.
move=> s l0 h.
suff supported (r : seq 'I_n) (x : 'cV[F]_n) : (forall i, i \notin r -> x i 0 = 0) -> 0 <= qf Z x.
  by move=> x; apply: (supported (enum 'I_n)) => i; rewrite mem_enum.
elim: r x => [|j r IH] x x0.
  by rewrite (_ : x = 0) ?qf0 //; apply/colP => i; rewrite mxE x0.
pose y := \col_i (x i 0 / (l 0 j + l 0 i)).
have -> : x = l 0 j *: y + diag_mx l *m y.
  by apply/colP => i; rewrite mul_diag_mx !mxE -mulrDl mulrC divfK // gt_eqF // addr_gt0.
have cleared : 0 <= qf Z (l 0 j *: y - diag_mx l *m y).
  apply: IH => i ir; rewrite mul_diag_mx !mxE; case: (eqVneq i j) => [->|ij]; first exact: subrr.
  by rewrite x0 ?mul0r ?mulr0 ?subrr // inE negb_or ij.
apply: le_trans cleared _.
rewrite !(qf_add _ _ s) qf_opp dotNl -scalemxAr dotZr ler_add2r ler_add2l.
by rewrite ler_muln2r /= (le_trans _ (ltW (l0 j) ** h y)) // oppr_le0 (ltW (l0 j) ** h y).
Qed.

(* X = NᵀL solves a Sylvester equation whose right side is the residual. Shift both spectra to the
   middle of the gap, and apply `lyapunov` to Z = e² I - gap² XᵀX. *)
Lemma sine_bound d m k (Sh : 'M[F]_d) (L : 'M_(d, m)) (N : 'M_(d, k))
    (lam : 'rV[F]_m) (Lam0 : 'M[F]_k) (top gap e2 : F) :
  sym Sh -> orthonormal N -> Sh *m N = N *m Lam0 ->
  (forall v, qf Lam0 v <= top * sq v) -> 0 < gap -> (forall i, top + gap <= lam 0 i) -> 0 <= e2 ->
  (forall y, sq ((Sh *m L - L *m diag_mx lam) *m y) <= e2 * sq y) ->
  forall y, gap ^+ 2 * sq (N^T *m L *m y) <= e2 * sq y.
Proof.
move=> s o invariant low g0 high e0 residual; set X := N^T *m L.
have [t t0 halves] : exists2 t, 0 < t & gap = t + t.
  by exists (gap / 2%:R); [rewrite divr_gt0 ?ltr0n | apply: splitr].
pose l := lam - const_mx (top + t); pose Z := e2 *: 1%:M - gap ^+ 2 *: (X^T *m X).
have lt i : t <= l 0 i by rewrite !mxE ler_subr_addl -addrA -halves.
have ZE w y : dot w (Z *m y) = e2 * dot w y - gap ^+ 2 * dot (X *m w) (X *m y).
  by rewrite mulmxBl -!scalemxAl mul1mx dotDr dotNr !dotZr (dot_mul X) (mulmxA X^T X).
move=> y; rewrite -subr_ge0 -ZE; apply: (@lyapunov _ l) => [|i|{}y].
- exact: symD (symZ _ (sym_scalar _ _)) (symN (symZ _ (sym_gram _))).
- exact: lt_le_trans (lt i).
rewrite ZE; set v := X *m y; pose c := N^T *m ((Sh *m L - L *m diag_mx lam) *m y).
have small : sq c <= e2 * sq y := le_trans (bessel _ o) (residual y).
have positive : t * sq y <= dot (diag_mx l *m y) y.
  rewrite sqE mulr_sumr /dot mul_diag_mx mxE; apply: ler_sum => i _.
  by rewrite 2!mxE -mulrA ler_wpmul2r ?sqr_ge0.
have NS : N^T *m Sh = Lam0^T *m N^T by rewrite -trmx_mul -invariant trmx_mul s.
have -> : X *m (diag_mx l *m y) = Lam0^T *m v - c - (top + t) *: v.
  rewrite /l linearB /= diag_const_mx mulmxBl mul_scalar_mx mulmxBr -scalemxAr; congr (_ - _).
  by rewrite /c /v /X mulmxBl mulmxBr !mulmxA NS opprB addrC subrK.
rewrite !(dotDl, dotNl, dotZl) (dot_mul Lam0^T) trmxK -/(qf Lam0 v) -/(sq v).
have := sq_ge0 (gap *: v + c); rewrite sq_add -qf1 qf_scale qf1 dotZr halves => square.
by certificate (ltW t0 ** slack small +: e0 ** slack positive
                +: sqr_ge0 (t + t) ** slack (low v) +: ltW t0 ** square).
Qed.

(* A square matrix and its transpose have the same least singular value. *)
Lemma least_tr m (C : 'M[F]_m) t : (forall y, t * sq y <= sq (C *m y)) ->
  forall w, t * sq w <= sq (C^T *m w).
Proof.
move=> h w; have [t0|t0] := lerP t 0.
  exact: le_trans (mulr_le0_ge0 t0 (sq_ge0 _)) (sq_ge0 _).
have /pd_unit : pd (C^T *m C).
  split=> [|y /sq_gt0 y0]; first exact: sym_gram.
  by rewrite qf_gram (lt_le_trans _ (h y)) ?mulr_gt0.
rewrite unitmx_mul => /andP[_ u]; rewrite -(mulKVmx u w); move: (invmx C *m w) => y.
have := tangent (t *: y) (C^T *m (C *m y)) (psd1 F m).
rewrite qf_scale !qf1 mul1mx dotZr (dot_mul C^T) trmxK -/(sq _) => square.
by certificate (slack square +: ltW t0 ** slack (h y)).
Qed.

Section Eigen.
Variables (d m k : nat) (S : 'M[F]_d) (L : 'M[F]_(d, m)) (L0 : 'M[F]_(d, k)).
Variables (lam : 'rV[F]_m) (lam0 : 'rV[F]_k).
Hypothesis E : eigen S L L0 lam lam0.
Lemma eigen_bases : [/\ orthonormal L, L^T *m L0 = 0, L0^T *m L = 0 & orthonormal L0].
Proof.
by case: E; rewrite /orthonormal tr_row_mx mul_col_row (scalar_mx_block m k) => /eq_block_mx.
Qed.
Lemma eigen_split x : L *m (L^T *m x) + L0 *m (L0^T *m x) = x :> 'cV_d.
Proof. by case: E => _ whole _; rewrite !mulmxA -mulmxDl whole mul1mx. Qed.
Lemma eigen_sq x : sq x = sq (L^T *m x) + sq (L0^T *m x).
Proof. by rewrite /sq -{2}(eigen_split x) dotDr !(dot_mul _^T) !trmxK. Qed.
Lemma eigen_sym : sym S.
Proof. by case: E => _ _ ->; rewrite /sym trD !trmx_mul !trmxK !tr_diag_mx !mulmxA. Qed.
Lemma eigen_lower : S *m L0 = L0 *m diag_mx lam0.
Proof.
have [_ apart _ o] := eigen_bases; case: E => _ _ ->.
by rewrite mulmxDl basisKr // -mulmxA apart mulmx0 add0r.
Qed.
End Eigen.

(* The difference of the projectors has the blocks Lh0ᵀL and -LhᵀL0, whose norms are equal. *)
Lemma projector_distance d m k S Sh (L Lh : 'M[F]_(d, m)) (L0 Lh0 : 'M_(d, k)) l l0 lh lh0 s :
  eigen S L L0 l l0 -> eigen Sh Lh Lh0 lh lh0 ->
  norm_le (L *m L^T - Lh *m Lh^T) s <-> norm_le (Lh0^T *m L) s.
Proof.
move=> E Eh; have [o _ _ _] := eigen_bases E; have [oh _ apart oh0] := eigen_bases Eh.
have lower : Lh0^T *m (L *m L^T - Lh *m Lh^T) = Lh0^T *m L *m L^T.
  by rewrite mulmxBr !mulmxA apart mul0mx subr0.
split=> [h|[s0 sine]].
  have := norm_mul (norm_mul (norm_tr (norm_basis oh0)) h) (norm_basis o).
  by rewrite lower basisKr // mul1r mulr1.
have /norm_tr[_] : norm_le (L0^T *m Lh) s.
  have cosine y : (1 - s ^+ 2) * sq y <= sq (Lh^T *m L *m y).
    rewrite mulrBl mul1r -{1}(sq_basis o y) (eigen_sq Eh) !mulmxA.
    by certificate (slack (sine y)).
  split=> // w; have := least_tr cosine w.
  rewrite trmx_mul trmxK mulrBl mul1r -{1}(sq_basis oh w) (eigen_sq E) !mulmxA => h.
  by certificate (slack h).
rewrite trmx_mul trmxK => other; split=> // x; rewrite (eigen_sq Eh) (eigen_sq E x).
have -> : Lh^T *m ((L *m L^T - Lh *m Lh^T) *m x) = - (Lh^T *m L0 *m (L0^T *m x)).
  rewrite mulmxBl mulmxBr -!mulmxA (basisK oh) -{2}(eigen_split E x) mulmxDr.
  by rewrite opprD addNKr.
rewrite sq_opp (mulmxA Lh0^T) lower -(mulmxA _ L^T) mulrDr addrC; exact: ler_add.
Qed.

Theorem theorem_2_holds : theorem_2 F.
Proof.
split=> /= [d m k S Sh L Lh L0 Lh0 lam lam0 lamh lamh0 low high e E Eh lows highs|].
  rewrite -subr_gt0 => gap [e0 residual]; split=> [|s]; last exact: projector_distance E Eh.
  split=> [|y]; first exact: divr_ge0 (ltW gap).
  have [_ _ _ o] := eigen_bases Eh; rewrite expr_div_n mulrAC ler_pdivl_mulr ?exprn_gt0 //.
  rewrite [X in X <= _]mulrC.
  apply: (sine_bound (top := high) (eigen_sym Eh) o (eigen_lower Eh) _ gap _ (sqr_ge0 e) residual).
    move=> v; rewrite sqE mulr_sumr /qf /dot mul_diag_mx mxE; apply: ler_sum => i _.
    by rewrite !mxE mulrCA ler_wpmul2r ?sqr_ge0.
  by move=> i; rewrite subrKC.
(* The top eigenvector turns by an angle of sine 3/5, and the bound is attained. *)
pose L := table F 2 1 1 [:: [:: 1]]%N; pose L0 := table F 2 1 1 [:: [::]; [:: 1]]%N.
pose Lh := 4%:R / 5%:R *: L + 3%:R / 5%:R *: L0; pose Lh0 := 4%:R / 5%:R *: L0 - 3%:R / 5%:R *: L.
exists 1%N, 0%N, 0%N, (L *m L^T), (Lh *m Lh^T), L, Lh, L0, Lh0, 1%:M, 0, 1%:M, 0.
by exists 1, 0, (3%:R / 5%:R); numbers.
Qed.
End DavisKahan.
