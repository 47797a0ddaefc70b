(* Quadratic forms, norms and projectors over any ordered field. *)
From LQR Require Export Prelude.

Section Forms.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

Lemma subrKC (V : zmodType) (x y : V) : x + (y - x) = y. Proof. by rewrite addrC subrK. Qed.
Lemma trD m n (A B : 'M[F]_(m, n)) : (A + B)^T = A^T + B^T. Proof. exact: linearD. Qed.
Lemma trN m n (A : 'M[F]_(m, n)) : (- A)^T = - A^T. Proof. exact: linearN. Qed.
Lemma trZ m n a (A : 'M[F]_(m, n)) : (a *: A)^T = a *: A^T. Proof. exact: linearZ. Qed.

(* A recursion from the last step back, and induction along it. *)
Lemma backward_last T N step (final : T) : backward N step final N = final.
Proof. by rewrite /backward subnn. Qed.
Lemma backward_step T N step (final : T) h : (h < N)%N ->
  backward N step final h = step h (backward N step final h.+1).
Proof. by move=> hN; rewrite /backward -(subnSK hN). Qed.
Lemma backward_ind N (P : nat -> Prop) : P N -> (forall h, (h < N)%N -> P h.+1 -> P h) ->
  forall h, (h <= N)%N -> P h.
Proof.
move=> last step h /subnK; move: (N - h)%N => n.
elim: n h => [|n IH] h e; first by rewrite -[h]add0n e.
by apply: step; [rewrite -e addSn ltnS leq_addl | apply: IH; rewrite -addSnnS].
Qed.
Lemma backward_inv T N step (final : T) (P : T -> Prop) :
  P final -> (forall h S, P S -> P (step h S)) -> forall h, P (backward N step final h).
Proof. by move=> last keep h; rewrite /backward; elim: (iota _ _) => //= k s; apply: keep. Qed.

Section Dot.
Variable n : nat.
Implicit Types (x y z : 'cV[F]_n) (S T : 'M[F]_n).
Lemma dotC x y : dot x y = dot y x.
Proof. by rewrite /dot !mxE; apply: eq_bigr => i _; rewrite !mxE mulrC. Qed.
Lemma dotDr x y z : dot x (y + z) = dot x y + dot x z. Proof. by rewrite /dot mulmxDr mxE. Qed.
Lemma dotNr x y : dot x (- y) = - dot x y. Proof. by rewrite /dot mulmxN mxE. Qed.
Lemma dotZr a x y : dot x (a *: y) = a * dot x y. Proof. by rewrite /dot -scalemxAr mxE. Qed.
Lemma dot0r x : dot x 0 = 0. Proof. by rewrite /dot mulmx0 mxE. Qed.
Lemma dotDl x y z : dot (y + z) x = dot y x + dot z x. Proof. by rewrite dotC dotDr !(dotC x). Qed.
Lemma dotNl x y : dot (- y) x = - dot y x. Proof. by rewrite dotC dotNr dotC. Qed.
Lemma dotZl a x y : dot (a *: y) x = a * dot y x. Proof. by rewrite dotC dotZr dotC. Qed.
Lemma sqE x : sq x = \sum_i x i 0 ^+ 2.
Proof. by rewrite /sq /dot mxE; apply: eq_bigr => i _; rewrite mxE. Qed.
Lemma sq0 : sq (0 : 'cV[F]_n) = 0. Proof. exact: dot0r. Qed.
Lemma sq_ge0 x : 0 <= sq x. Proof. by rewrite sqE; apply: sumr_ge0 => i _; apply: sqr_ge0. Qed.
Lemma sq_gt0 x : x != 0 -> 0 < sq x.
Proof.
move=> x0; rewrite lt_def sq_ge0 andbT; apply: contra x0; rewrite sqE => /eqP e.
apply/eqP/colP => i; apply/eqP; rewrite mxE -sqrf_eq0; apply/eqP.
by apply: (psumr_eq0P _ e) => // j _; apply: sqr_ge0.
Qed.
Lemma sq_opp x : sq (- x) = sq x. Proof. by rewrite /sq dotNl dotNr opprK. Qed.
Lemma qfD S T x : qf (S + T) x = qf S x + qf T x. Proof. by rewrite /qf mulmxDl dotDr. Qed.
Lemma qfN S x : qf (- S) x = - qf S x. Proof. by rewrite /qf mulNmx dotNr. Qed.
Lemma qfZ a S x : qf (a *: S) x = a * qf S x. Proof. by rewrite /qf -scalemxAl dotZr. Qed.
Lemma qf0 S : qf S 0 = 0. Proof. by rewrite /qf mulmx0 dot0r. Qed.
Lemma qf_zero x : qf 0 x = 0. Proof. by rewrite /qf mul0mx dot0r. Qed.
Lemma qf_scalar a x : qf a%:M x = a * sq x. Proof. by rewrite /qf mul_scalar_mx dotZr. Qed.
Lemma qf1 x : qf 1%:M x = sq x. Proof. by rewrite qf_scalar mul1r. Qed.
Lemma qf_opp S x : qf S (- x) = qf S x. Proof. by rewrite /qf mulmxN dotNl dotNr opprK. Qed.
Lemma qf_scale S a x : qf S (a *: x) = a * (a * qf S x).
Proof. by rewrite /qf -scalemxAr dotZl dotZr. Qed.

Lemma sym0 : sym (0 : 'M[F]_n). Proof. exact: trmx0. Qed.
Lemma sym_scalar a : sym (a%:M : 'M[F]_n). Proof. exact: tr_scalar_mx. Qed.
Lemma symD S T : sym S -> sym T -> sym (S + T). Proof. by rewrite /sym trD => -> ->. Qed.
Lemma symN S : sym S -> sym (- S). Proof. by rewrite /sym trN => ->. Qed.
Lemma symZ a S : sym S -> sym (a *: S). Proof. by rewrite /sym trZ => ->. Qed.
Lemma sym_inv S : sym S -> sym (invmx S). Proof. by rewrite /sym trmx_inv => ->. Qed.
Lemma pd_psd S : pd S -> psd S.
Proof. by case=> s p; split=> // x; case: (eqVneq x 0) => [->|/p/ltW//]; rewrite qf0. Qed.
Lemma pdD S T : pd S -> psd T -> pd (S + T).
Proof. by move=> [s p] [t q]; split=> [|x /p ?]; [apply: symD | rewrite qfD ltr_paddr]. Qed.
Lemma pd_scalar a : 0 < a -> pd (a%:M : 'M[F]_n).
Proof. by split=> [|x /sq_gt0]; [apply: sym_scalar | rewrite qf_scalar; apply: mulr_gt0]. Qed.
Lemma pd1 : pd (1%:M : 'M[F]_n). Proof. exact/pd_scalar/ltr01. Qed.
Lemma psd1 : psd (1%:M : 'M[F]_n). Proof. exact/pd_psd/pd1. Qed.
Lemma pd_unit S : pd S -> S \in unitmx.
Proof.
case=> _ p; rewrite unitmxE unitfE; apply/det0P => -[v v0 vS].
have /p : v^T != 0 by rewrite trmx_eq0.
by rewrite /qf /dot trmxK mulmxA vS mul0mx mxE ltxx.
Qed.
Lemma qf_inv S x : pd S -> qf S (invmx S *m x) = qf (invmx S) x.
Proof. by move=> /pd_unit u; rewrite /qf mulKVmx // dotC. Qed.
Lemma pd_inv S : pd S -> pd (invmx S).
Proof.
move=> p; split=> [|x x0]; first exact: sym_inv p.1.
rewrite -qf_inv //; apply: p.2; apply: contra x0 => /eqP e.
by rewrite -(mulKVmx (pd_unit p) x) e mulmx0.
Qed.
End Dot.

Lemma dot_mul m n (A : 'M[F]_(m, n)) x y : dot (A *m x) y = dot x (A^T *m y).
Proof. by rewrite /dot trmx_mul mulmxA. Qed.
Lemma dot_col m n (x x' : 'cV[F]_m) (y y' : 'cV[F]_n) :
  dot (col_mx x y) (col_mx x' y') = dot x x' + dot y y'.
Proof. by rewrite /dot tr_col_mx mul_row_col mxE. Qed.
Lemma sq_col m n (x : 'cV[F]_m) (y : 'cV[F]_n) : sq (col_mx x y) = sq x + sq y.
Proof. exact: dot_col. Qed.
Lemma qf_cong m n (S : 'M[F]_m) (A : 'M_(m, n)) x : qf (cong S A) x = qf S (A *m x).
Proof. by rewrite /qf dot_mul !mulmxA. Qed.
Lemma qf_outer m n (S : 'M[F]_n) (A : 'M_(m, n)) x : qf (A *m S *m A^T) x = qf S (A^T *m x).
Proof. by rewrite -qf_cong /cong trmxK. Qed.
Lemma qf_gram m n (A : 'M[F]_(m, n)) x : qf (A^T *m A) x = sq (A *m x).
Proof. by rewrite /sq dot_mul mulmxA. Qed.
Lemma sym_cong m n (S : 'M[F]_m) (A : 'M_(m, n)) : sym S -> sym (cong S A).
Proof. by rewrite /sym /cong !trmx_mul trmxK mulmxA => ->. Qed.
Lemma sym_gram m n (A : 'M[F]_(m, n)) : sym (A^T *m A). Proof. by rewrite /sym trmx_mul trmxK. Qed.
Lemma psd_cong m n (S : 'M[F]_m) (A : 'M_(m, n)) : psd S -> psd (cong S A).
Proof. by case=> s p; split=> [|x]; [apply: sym_cong | rewrite qf_cong]. Qed.
Lemma psd_outer m n (S : 'M[F]_n) (A : 'M_(m, n)) : psd S -> psd (A *m S *m A^T).
Proof. by move/(psd_cong A^T); rewrite /cong trmxK. Qed.
Lemma qf_add n (S : 'M[F]_n) x y : sym S -> qf S (x + y) = qf S x + dot y (S *m x) *+ 2 + qf S y.
Proof.
move=> s; rewrite /qf mulmxDr !(dotDl, dotDr) mulr2n !addrA.
by rewrite [dot x (S *m y)]dotC dot_mul s.
Qed.
Lemma sq_add n (x y : 'cV[F]_n) : sq (x + y) = sq x + dot y x *+ 2 + sq y.
Proof. by rewrite -!qf1 (qf_add _ _ (sym_scalar _ _)) mul1mx. Qed.

(* A form lies above its tangents. *)
Lemma tangent n (S : 'M[F]_n) x y : psd S -> dot y (S *m x) *+ 2 - qf S x <= qf S y.
Proof.
move=> [s p]; have := p (x - y); rewrite (qf_add _ _ s) qf_opp dotNl => k.
by certificate k.
Qed.

(* Cauchy and Schwarz: the quadratic t ↦ qf S (t x - y) has no negative value. *)
Lemma cauchy_schwarz n (S : 'M[F]_n) x y : psd S -> dot y (S *m x) ^+ 2 <= qf S x * qf S y.
Proof.
move=> p; have k t := tangent (t *: x) y p; set c := dot _ _.
have {}k t : (t * c) *+ 2 - t * (t * qf S x) <= qf S y.
  by move: (k t); rewrite qf_scale -scalemxAr dotZr.
have := p.2 x; rewrite le0r => /orP[/eqP x0|x0].
  have [->|c0] := eqVneq c 0; first by rewrite x0 expr2 !mul0r.
  have := k ((qf S y + 1) / c); rewrite divfK // x0 !mulr0 subr0 => {}k.
  suff : (1 : F) <= 0 by rewrite ler10.
  by certificate (slack k +: p.2 y +: ler01).
move: (c / qf S x) (divfK (lt0r_neq0 x0) c) => t e; move: (k t); rewrite -e => {}k.
by certificate (ltW x0 ** slack k).
Qed.
Lemma le_of_squares (a b : F) : 0 <= b -> a ^+ 2 <= b ^+ 2 -> a <= b.
Proof.
by move=> b0; apply: contraTT; rewrite -!ltNge => ba; apply: ltr_pmul.
Qed.
Lemma dot_le n (S : 'M[F]_n) x y a b t : psd S -> 0 <= a -> 0 <= b -> 0 <= t ->
  qf S x <= a ^+ 2 * t -> qf S y <= b ^+ 2 * t -> dot y (S *m x) <= a * b * t.
Proof.
move=> p a0 b0 t0 hx hy; apply: le_of_squares (a0 ** b0 ** t0) _.
apply: le_trans (cauchy_schwarz x y p) _; apply: le_trans (ler_pmul (p.2 x) (p.2 y) hx hy) _.
by certificate (lexx 0).
Qed.
(* The triangle inequality, for lengths a·√t and b·√t. *)
Lemma triangle n (S : 'M[F]_n) x y a b t : psd S -> 0 <= a -> 0 <= b -> 0 <= t ->
  qf S x <= a ^+ 2 * t -> qf S y <= b ^+ 2 * t -> qf S (x + y) <= (a + b) ^+ 2 * t.
Proof.
move=> p a0 b0 t0 hx hy; have k := slack (dot_le p a0 b0 t0 hx hy); rewrite (qf_add _ _ p.1).
by certificate (slack hx +: slack hy +: k +: k).
Qed.
Lemma sq_triangle n (x y : 'cV[F]_n) a b t : 0 <= a -> 0 <= b -> 0 <= t ->
  sq x <= a ^+ 2 * t -> sq y <= b ^+ 2 * t -> sq (x + y) <= (a + b) ^+ 2 * t.
Proof. by rewrite -!qf1; apply: triangle (psd1 _). Qed.

(* If ‖D V^½‖² ≤ b, then ‖D V y‖² ≤ b yᵀVy: a matrix has the norm of its transpose. *)
Lemma transposed m n (D : 'M[F]_(m, n)) V b y : psd V -> 0 <= b ->
  (forall w, qf V (D^T *m w) <= b * sq w) -> sq (D *m (V *m y)) <= b * qf V y.
Proof.
move=> p b0 h; set w := D *m _; have := sq_ge0 w; rewrite le0r => /orP[/eqP->|w0].
  exact: (b0 ** p.2 y).
have := cauchy_schwarz y (D^T *m w) p; rewrite dot_mul trmxK -/w -/(sq w) => k.
by rewrite -(ler_pmul2l w0); certificate (slack k +: p.2 y ** slack (h w)).
Qed.

(** Norms *)
Lemma norm_tr m n (A : 'M[F]_(m, n)) r : norm_le A r -> norm_le A^T r.
Proof.
case=> r0 h; split=> // x; rewrite -[x in A^T *m x]mul1mx -(qf1 x).
by apply: transposed (psd1 _) (sqr_ge0 _) _ => w; rewrite trmxK qf1.
Qed.
Lemma norm_mul m n p (A : 'M[F]_(m, n)) (B : 'M_(n, p)) a b :
  norm_le A a -> norm_le B b -> norm_le (A *m B) (a * b).
Proof.
move=> [a0 hA] [b0 hB]; split=> [|x]; first exact: mulr_ge0.
by rewrite -mulmxA; certificate (slack (hA (B *m x)) +: sqr_ge0 a ** slack (hB x)).
Qed.
Lemma norm_add m n (A B : 'M[F]_(m, n)) a b : norm_le A a -> norm_le B b -> norm_le (A + B) (a + b).
Proof.
move=> [a0 hA] [b0 hB]; split=> [|x]; first exact: addr_ge0.
by rewrite mulmxDl; apply: sq_triangle (sq_ge0 _) _ _.
Qed.
Lemma norm_opp m n (A : 'M[F]_(m, n)) a : norm_le A a -> norm_le (- A) a.
Proof. by case=> a0 h; split=> // x; rewrite mulNmx sq_opp. Qed.
Lemma norm0 m n r : 0 <= r -> norm_le (0 : 'M[F]_(m, n)) r.
Proof. by split=> // x; rewrite mul0mx sq0 mulr_ge0 ?sqr_ge0 ?sq_ge0. Qed.
Lemma norm_scalar n (a r : F) : 0 <= r -> a ^+ 2 <= r ^+ 2 -> norm_le (a%:M : 'M_n) r.
Proof.
by split=> // x; rewrite mul_scalar_mx -qf1 qf_scale qf1 mulrA ler_wpmul2r ?sq_ge0.
Qed.
Lemma norm1 n : norm_le (1%:M : 'M[F]_n) 1. Proof. exact: norm_scalar. Qed.
Lemma qf_le_norm n (S : 'M[F]_n) r x : norm_le S r -> qf S x <= r * sq x.
Proof.
case=> r0 h; have := @dot_le _ _ (S *m x) x r 1 (sq x) (psd1 n) r0 ler01 (sq_ge0 _).
by rewrite !qf1 mul1mx expr1n mul1r mulr1; apply.
Qed.
Lemma norm_psd n (S : 'M[F]_n) r : psd S -> 0 <= r -> (forall x, qf S x <= r * sq x) -> norm_le S r.
Proof.
move=> p r0 h; split=> // x; have /= := @transposed _ _ 1%:M S r x p r0.
rewrite mul1mx trmx1 => k; apply: le_trans (k _) _ => [w|]; first by rewrite mul1mx.
by certificate (r0 ** slack (h x)).
Qed.

(** Orthonormal columns and projectors *)
Section Basis.
Variables (d m : nat) (L : 'M[F]_(d, m)).
Hypothesis oL : orthonormal L.
Lemma basisK k (Y : 'M[F]_(m, k)) : L^T *m (L *m Y) = Y. Proof. by rewrite mulmxA oL mul1mx. Qed.
Lemma basisKr k (Y : 'M[F]_(k, m)) : Y *m L^T *m L = Y. Proof. by rewrite -mulmxA oL mulmx1. Qed.
Lemma sq_basis y : sq (L *m y) = sq y. Proof. by rewrite /sq dot_mul basisK. Qed.
Lemma norm_basis : norm_le L 1. Proof. by split=> // y; rewrite sq_basis expr1n mul1r. Qed.
Lemma basis_projector : projector (L *m L^T).
Proof. by split; [rewrite /sym trmx_mul trmxK | rewrite mulmxA basisKr]. Qed.
Lemma pd_basis S : pd S -> pd (cong S L).
Proof.
move=> p; split=> [|y y0]; first exact: sym_cong p.1.
by rewrite qf_cong; apply: p.2; apply: contra y0 => /eqP e; rewrite -(basisK y) e mulmx0.
Qed.
End Basis.

Lemma complement n (P : 'M[F]_n) : projector P -> projector (1%:M - P).
Proof.
case=> s pp; split; first exact/symD/symN/s/sym_scalar.
by rewrite mulmxBl mul1mx mulmxBr mulmx1 pp subrr subr0.
Qed.
Lemma qf_projector n (P : 'M[F]_n) x : projector P -> qf P x = sq (P *m x).
Proof. by case=> s pp; rewrite -qf_gram s pp. Qed.
Lemma pythagoras n (P : 'M[F]_n) x : projector P -> sq x = sq (P *m x) + sq ((1%:M - P) *m x).
Proof.
by move=> p; rewrite -(qf_projector x p) -(qf_projector x (complement p)) -qfD subrKC qf1.
Qed.
Lemma norm_projector n (P : 'M[F]_n) : projector P -> norm_le P 1.
Proof. by split=> // x; rewrite expr1n mul1r (@pythagoras _ P x) // ler_addl sq_ge0. Qed.
Lemma bessel d m (L : 'M[F]_(d, m)) x : orthonormal L -> sq (L^T *m x) <= sq x.
Proof. by move/norm_basis/norm_tr => [_ /(_ x)]; rewrite expr1n mul1r. Qed.

(* `aug` respects products and transposes. *)
Lemma aug_tr du d m (L : 'M[F]_(d, m)) : (aug du L)^T = aug du L^T.
Proof. by rewrite /aug tr_block_mx !trmx0 trmx1. Qed.
Lemma aug_mul du d m k (L : 'M[F]_(d, m)) (Y : 'M_(m, k)) : aug du L *m aug du Y = aug du (L *m Y).
Proof. by rewrite mulmx_block !(mulmx0, mul0mx, mul1mx, addr0, add0r). Qed.
Lemma aug1 du d : aug du (1%:M : 'M[F]_d) = 1%:M. Proof. by rewrite /aug -scalar_mx_block. Qed.
Lemma aug_col du d m (L : 'M[F]_(d, m)) y (u : 'cV_du) : aug du L *m col_mx y u = col_mx (L *m y) u.
Proof. by rewrite mul_block_col !mul0mx mul1mx addr0 add0r. Qed.
Lemma row_aug du d m k (L : 'M[F]_(d, m)) (A : 'M_(k, d)) (B : 'M_(k, du)) :
  row_mx A B *m aug du L = row_mx (A *m L) B.
Proof. by rewrite mul_row_block !mulmx0 mulmx1 addr0 add0r. Qed.
Lemma aug_basis du d m (L : 'M[F]_(d, m)) : orthonormal L -> orthonormal (aug du L).
Proof. by rewrite /orthonormal aug_tr aug_mul => ->; apply: aug1. Qed.
Lemma aug_projector du d (P : 'M[F]_d) : projector P -> projector (aug du P).
Proof. by case=> s pp; split; rewrite /sym ?aug_tr ?aug_mul ?s ?pp. Qed.
Lemma aug_outer du d m (L : 'M[F]_(d, m)) : aug du (L *m L^T) = aug du L *m (aug du L)^T.
Proof. by rewrite aug_tr aug_mul. Qed.
Lemma aug_complement du d (P : 'M[F]_d) x (u : 'cV_du) :
  (1%:M - aug du P) *m col_mx x u = col_mx ((1%:M - P) *m x) 0.
Proof. by rewrite !mulmxBl !mul1mx aug_col opp_col_mx add_col_mx subrr. Qed.

(** Traces *)
Lemma trace_mono n (S T : 'M[F]_n) : loewner S T -> \tr S <= \tr T.
Proof.
have diagonal (Y : 'M[F]_n) i : Y i i = qf Y (delta_mx i 0).
  by rewrite /qf /dot trmx_delta -rowE -colE !mxE.
by move=> h; apply: ler_sum => i _; rewrite !diagonal.
Qed.
Lemma trace_eq n (S T : 'M[F]_n) : (forall x, qf S x = qf T x) -> \tr S = \tr T.
Proof. by move=> e; apply/eqP; rewrite eq_le !trace_mono // => x; rewrite e. Qed.
Lemma trace_ge0 n (S : 'M[F]_n) : (forall x, 0 <= qf S x) -> 0 <= \tr S.
Proof. by move=> p; rewrite -(mxtrace0 F n); apply: trace_mono => x; rewrite qf_zero. Qed.
Lemma traceB n (S T : 'M[F]_n) : \tr (S - T) = \tr S - \tr T. Proof. exact: linearB. Qed.
(* Compressing a nonnegative form to a subspace can only lower its trace. *)
Lemma trace_compress d m (L : 'M[F]_(d, m)) S : orthonormal L -> (forall x, 0 <= qf S x) ->
  \tr (cong S L) <= \tr S.
Proof.
move=> /basis_projector/complement[s pp] p; rewrite -subr_ge0.
have : 0 <= \tr (cong S (1%:M - L *m L^T)) by apply: trace_ge0 => x; rewrite qf_cong.
by rewrite /cong s mxtrace_mulC mulmxA pp mulmxBl mul1mx traceB -(mulmxA L) (mxtrace_mulC L).
Qed.

(* The smallest orthonormal pair, for examples. *)
Definition e1 : 'M[F]_(1 + 1, 1) := col_mx 1%:M 0.
Definition e2 : 'M[F]_(1 + 1, 1) := col_mx 0 1%:M.
Lemma e1_basis : orthonormal e1.
Proof. by rewrite /orthonormal tr_col_mx mul_row_col trmx1 mul1mx mulmx0 addr0. Qed.
Lemma basis1 n : orthonormal (1%:M : 'M[F]_n). Proof. by rewrite /orthonormal trmx1 mul1mx. Qed.
Lemma projector1 n : projector (1%:M : 'M[F]_n).
Proof. by split; [apply: trmx1 | apply: mul1mx]. Qed.
Lemma unit_costs d du : costs (fun _ => 1%:M : 'M[F]_d) (fun _ => 1%:M : 'M_du).
Proof. by split; [apply: psd1 | apply: pd1]. Qed.
End Forms.

(* Discharge an example's hypotheses, in order, for as long as they are plain. *)
Ltac plain := lazymatch goal with
  | |- forall _, _ => intro; plain
  | |- _ /\ _ => split; plain
  | |- norm_le 0 _ => apply: norm0; plain
  | |- norm_le 1%:M 1 => exact: norm1
  | |- orthonormal (e1 _) => exact: e1_basis
  | |- orthonormal 1%:M => exact: basis1
  | |- projector 1%:M => exact: projector1
  | |- costs (fun _ => 1%:M) (fun _ => 1%:M) => exact: unit_costs
  | |- pd 1%:M => exact: pd1
  | |- psd 1%:M => exact: psd1
  | |- sym 1%:M => exact: trmx1
  | |- loewner ?S ?S => by move
  | |- is_true _ => by rewrite ?ler01 ?ltr01
  | _ => by [exact: I | assumption]
  end.
Ltac hypotheses := repeat lazymatch goal with
  | |- True => exact: I
  | |- _ /\ _ => split; first by plain
  end.
