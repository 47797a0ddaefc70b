(* The optimistic step's three claims, from what `rigorous` checks on the m-dimensional core. *)
From LQR Require Export Control.

Section Step.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).
Local Notation eye := (eye F).

(** Consecutive coordinates *)
Lemma eye_id n : eye n n 0 = 1%:M.
Proof. by apply/matrixP => i j; rewrite !mxE addn0 eq_sym. Qed.
Lemma eye_left r a b k : (r + k <= a)%N -> eye r (a + b) k = row_mx (eye r a k) 0.
Proof.
move=> fits; apply/matrixP => i j; rewrite !mxE; case: splitP => l ->; rewrite mxE // gtn_eqF //.
by apply: leq_trans (leq_addr _ _); apply: leq_trans fits; rewrite ltn_add2r.
Qed.
Lemma eye_right a b : eye b (a + b) a = row_mx 0 1%:M.
Proof.
apply/matrixP => i j; rewrite !mxE; case: splitP => l ->; rewrite mxE.
  by rewrite ltn_eqF // ltn_addl.
by rewrite addnC eqn_add2r eq_sym.
Qed.
Lemma eye_first a b : eye a (a + b) 0 = row_mx 1%:M 0.
Proof. by rewrite eye_left ?eye_id ?addn0. Qed.
Lemma take_left r a b k x (y : 'cV_b) : (r + k <= a)%N ->
  eye r (a + b) k *m col_mx x y = eye r a k *m x.
Proof. by move=> fits; rewrite eye_left // mul_row_col mul0mx addr0. Qed.
Lemma take_first a b (x : 'cV_a) (y : 'cV_b) : eye a (a + b) 0 *m col_mx x y = x.
Proof. by rewrite take_left ?addn0 // eye_id mul1mx. Qed.
Lemma take_last a b (x : 'cV_a) (y : 'cV_b) : eye b (a + b) a *m col_mx x y = y.
Proof. by rewrite eye_right mul_row_col mul0mx mul1mx add0r. Qed.

(** `minimise` is a Schur complement. *)
Lemma part_tr n (W : 'M[F]_n) p i q j : sym W -> (part W p i q j)^T = part W q j p i.
Proof. by move=> s; rewrite /part !trmx_mul trmxK s mulmxA. Qed.
Lemma minimise_sym n p q (W : 'M[F]_n) : sym W -> sym (minimise p q W).
Proof.
move=> s; apply: symD; first exact: part_tr.
by rewrite mulmxN mulmxA; apply/symN/sym_cong/sym_inv/part_tr.
Qed.
Lemma qf_rest p q (W : 'M[F]_(p + q)) w : qf (part W q p q p) w = qf W (col_mx 0 w).
Proof. by rewrite qf_outer eye_right tr_row_mx mul_col_mx trmx0 trmx1 mul0mx mul1mx. Qed.
Lemma minimise_square p q (W : 'M[F]_(p + q)) y w : let G := part W q p q p in sym W -> pd G ->
  qf W (col_mx y w) = qf (minimise p q W) y + qf G (invmx G *m (part W q p p 0 *m y) + w).
Proof.
move=> G s pG; have -> : col_mx y w = (eye p (p + q) 0)^T *m y + (eye q (p + q) p)^T *m w.
  rewrite eye_first eye_right !tr_row_mx !mul_col_mx !trmx0 !trmx1 !mul0mx !mul1mx.
  by rewrite add_col_mx addr0 add0r.
rewrite (qf_add _ _ s) -!qf_outer dot_mul trmxK 2!mulmxA -!/(part _ _ _ _ _) -/G.
rewrite (qf_add _ _ pG.1) qf_inv // mulKVmx ?pd_unit // /minimise -/G mulmxN qfD qfN.
by rewrite (mulmxA _ (invmx G)) -/(cong _ _) qf_cong; polynomial.
Qed.
Lemma minimise_le n p q (W : 'M[F]_n) v : n = (p + q)%N -> sym W -> pd (part W q p q p) ->
  qf (minimise p q W) (eye p n 0 *m v) <= qf W v.
Proof.
move=> e; subst n => s pG; rewrite -[v]vsubmxK take_first minimise_square // ler_addl.
exact: (pd_psd pG).2.
Qed.
Lemma minimise_attained p q (W : 'M[F]_(p + q)) y : sym W -> pd (part W q p q p) ->
  exists w, qf (minimise p q W) y = qf W (col_mx y w).
Proof.
move=> s pG; exists (- (invmx (part W q p q p) *m (part W q p p 0 *m y))).
by rewrite minimise_square // subrr qf0 addr0.
Qed.

Lemma lifted_col d m du (L : 'M[F]_(d, m)) core x (u : 'cV_du) :
  lifted L core *m col_mx x u = L *m (core *m col_mx (L^T *m x) u).
Proof. by rewrite -!mulmxA aug_tr aug_col. Qed.

Lemma straight d m (W : 'M[F]_(d, m)) f : f \in unitmx -> f *m f^T = W^T *m W ->
  orthonormal (straightened W f).
Proof.
move=> u e; rewrite /orthonormal /straightened trmx_mul trmxK.
by rewrite mulmxA -(mulmxA _ W^T) -e mulKmx // -trmx_mul mulVmx ?trmx1.
Qed.

(* The factor is triangular, so the first columns of the basis come from the first of [W W']. *)
Theorem step_basis_holds : step_basis F.
Proof.
split=> /= [d m k W W' f g h /pd_unit + e|].
  rewrite -e unitmx_mul => /andP[u _]; have := u; rewrite unitmxE det_lblock unitrM => /andP[uf _].
  split; first exact: straight.
    apply: straight => //; move: e; rewrite tr_block_mx mulmx_block tr_row_mx mul_col_row.
    by case/eq_block_mx; rewrite mul0mx addr0.
  have : straightened (row_mx W W') (block_mx f 0 g h) *m (block_mx f 0 g h)^T = row_mx W W'.
    by rewrite -mulmxA -trmx_mul mulmxV // trmx1 mulmx1.
  move: (straightened _ _) => basis; rewrite -[basis]hsubmxK tr_block_mx mul_row_block eye_first.
  case/eq_row_mx => <- _; rewrite tr_row_mx mul_row_col !trmx0 !mulmx0 !addr0.
  by rewrite /straightened -mulmxA -trmx_mul mulVmx.
exists 1%N, 0%N, 0%N, (table F 2 1 1 [:: [:: 3]; [:: 4]]%N), (5%:R *: e1 F).
by exists 5%:R%:M, 3%:R%:M, 4%:R%:M; numbers.
Qed.

(** A diagonal Q acts on each level as a number, and so does its inverse. *)
Theorem step_levels_holds : step_levels F.
Proof.
split=> /= [d m n q count rows W T x price all_rows levels positive|].
  pose P i := (rows i)^T *m rows i; pose mix (c : nat -> F) := \sum_(0 <= i < n) c i *: P i.
  have qf_mix c y : qf (mix c) y = \sum_(0 <= i < n) sq (rows i *m y) * c i.
    rewrite (big_morph _ (fun S S' => qfD S S' y) (qf_zero y)).
    by apply: eq_bigr => i _; rewrite qfZ qf_gram mulrC.
  have cong_mix c : cong (mix c) (W *m T)
      = \sum_(0 <= i < n) c i *: cong ((rows i *m W)^T *m (rows i *m W)) T.
    rewrite /cong mulmx_sumr mulmx_suml; apply: eq_bigr => i _.
    by rewrite -scalemxAr -scalemxAl !trmx_mul !mulmxA.
  have shift c t : mix c + t *: 1%:M = mix (fun i => c i + t).
    by rewrite -all_rows scaler_sumr -big_split; apply: eq_bigr => i _; rewrite scalerDl.
  have inverse : mix (fun i => q i + price) *m mix (fun i => (q i + price)^-1) = 1%:M.
    rewrite -all_rows mulmx_suml; apply: eq_big_nat => i /andP[_ i_n].
    have [least o apart] := levels i i_n.
    rewrite mulmx_sumr (bigD1_seq i) ?mem_index_iota ?iota_uniq //= big_seq_cond big1.
      rewrite addr0 -scalemxAl -scalemxAr scalerA mulfV ?scale1r.
        by have := (basis_projector o).2; rewrite trmxK.
      by apply/lt0r_neq0/(lt_le_trans positive); rewrite ler_add2r.
    move=> j; rewrite mem_index_iota => /andP[j_n ji].
    by rewrite -scalemxAl -scalemxAr mulmxA -(mulmxA _ (rows i)) apart // mulmx0 !mul0mx !scaler0.
  rewrite -/(mix q); split.
    have -> : mix q + price *: 1%:M = (q 0%N + price)%:M + mix (fun i => q i - q 0%N).
      rewrite -[(_ + _)%:M]scalemx1 [RHS]addrC !shift.
      by apply: eq_bigr => i _; rewrite addrA subrK.
    apply: pdD (pd_scalar _ positive) _; split=> [|y].
      by apply: big_ind => [||i _]; [apply: sym0 | apply: symD | apply/symZ/sym_gram].
    rewrite qf_mix big_nat; apply: sumr_ge0 => i /andP[_ /levels[least _ _]].
    exact: (sq_ge0 _ ** slack least).
  rewrite shift -[invmx (mix _)]mulmx1 -{1}inverse mulKmx ?(mulmx1_unit inverse).1 //.
  rewrite (mulmxA _ (mix _)) -/(cong _ _) !cong_mix qf_mix; congr (_, _, _, _).
  rewrite raddf_sum; apply: eq_big_nat => i /andP[_ /levels[_ o _]] /=.
  by rewrite mxtraceZ mxtrace_mulC -{1}[rows i]trmxK o mxtrace1.
exists 1%N, 0%N, 1%N, (fun i => i.+1%:R), (fun _ => 1%N), (eye 1 2), (e1 F + e2 F), 1%:M, (e1 F).
exists (- 2%:R^-1); rewrite 2?big_nat_recr // big_geq //; split; first by numbers.
split; last by numbers.
by case=> [|[|//]] _; (split; [numbers | numbers | case=> [|[|//]] // _ _; numbers]).
Qed.

(** The value: Ψ_h = Q_h + L T_h Lᵀ, since both sides minimise the same form over u. *)
Theorem step_value_holds : step_value F.
Proof.
split=> /= [d m du N L core A B Q R x sigma2 oL QR onL|]; last first.
  pose M := lifted (e1 F) (const_mx 1 : 'M_(1, 1 + 1)).
  exists 1%N, 0%N, 0%N, 0%N, (e1 F), (const_mx 1), (lsubmx M), (rsubmx M).
  exists (fun _ => 1%:M), (fun _ => 1%:M), (e1 F), 1.
  by rewrite hsubmxK; split; [apply: e1_basis | split=> //; apply: unit_costs].
rewrite /core_cost; set T := backward _ _ _; have pPsi := Psi_psd N A B QR.
have sym_form h S : sym S -> sym (core_form L Q R core h S).
  by move=> s; apply: symD (sym_cong _ (symD (sym_cong _ (QR _).1.1) s)) (sym_cong _ (QR _).2.1).
have sT h : sym (T h).
  by apply: (backward_inv _ (sym0 F m)) => {}h S /(sym_form h); apply: minimise_sym.
have same : forall h, (h <= N)%N ->
    forall x, qf (Psi N A B Q R h) x = qf (Q h) x + qf (T h) (L^T *m x).
  apply: backward_ind => [|h hN IH] {}x; first by rewrite Psi_last /T backward_last qf_zero addr0.
  rewrite [T h]backward_step // -/T; have := sym_form h _ (sT h.+1).
  set W := core_form _ _ _ _ _ _ => sW.
  have WE y u : qf W (col_mx (L^T *m y) u) = qf (R h) u + qf (Psi N A B Q R h.+1) (A *m y + B *m u).
    by rewrite -mul_row_col onL lifted_col IH basisK // qfD !qf_cong qfD qf_cong take_last addrC.
  have pW : pd (part W du m du m).
    split=> [|u u0]; first exact: part_tr.
    by rewrite qf_rest -(mulmx0 _ L^T) WE ltr_paddr ?(pPsi _).2 ?(QR h).2.2.
  apply/eqP; rewrite eq_le; apply/andP; split.
    by have [u ->] := minimise_attained (L^T *m x) sW pW; rewrite WE addrA bellman_le.
  rewrite (bellman_eq A B QR x hN) -addrA -WE ler_add2l.
  by apply: le_trans (minimise_le _ (erefl _) sW pW); rewrite take_first.
rewrite /total /optimal_cost /cost_of same // addrACA -mulrDr -big_split; congr (_ + _ * _).
apply: eq_big_nat => h /andP[_ hN] /=; rewrite -[T h](basisK oL) (mxtrace_mulC L^T) -mxtraceD.
by apply: trace_eq => y; rewrite same // qfD qf_outer.
Qed.

(** The bound *)

(* Minkowski's inequality, with the multipliers of its two terms. *)
Lemma young n (p q : 'cV[F]_n) a b mu : 0 <= a -> 0 <= b -> mu = a * b / (a + b) \/ mu = 0 ->
  mu * sq (p + q) <= a * sq p + b * sq q.
Proof.
move=> a0 b0; have zero := a0 ** sq_ge0 p +: b0 ** sq_ge0 q; case=> ->; last by rewrite mul0r.
have := a0 +: b0; rewrite le0r => /orP[/eqP->|ab]; first by rewrite invr0 mulr0 mul0r.
have := tangent (a *: p) (b *: q) (psd1 F n); rewrite !qf_scale !qf1 mul1mx dotZl dotZr => /slack k.
by rewrite mulrAC ler_pdivr_mulr // sq_add; certificate k.
Qed.

Lemma square_basis d m (L : 'M[F]_(d, m)) : d = m -> orthonormal L -> L *m L^T = 1%:M.
Proof. by move=> e; subst d; apply: mulmx1C. Qed.

(* The least of xᵀSx with Lᵀx = y is yᵀ(LᵀS⁻¹L)⁻¹y. Take the tangent at the minimiser. *)
Lemma compliance_le d m (L : 'M[F]_(d, m)) S x : orthonormal L -> pd S ->
  qf (invmx (cong (invmx S) L)) (L^T *m x) <= qf S x.
Proof.
move=> oL pS; have pJ := pd_basis oL (pd_inv pS).
have := tangent (invmx S *m (L *m (invmx (cong (invmx S) L) *m (L^T *m x)))) x (pd_psd pS).
rewrite mulKVmx ?pd_unit // qf_inv // -(qf_cong _ L) qf_inv // dotC dot_mul dotC -/(qf _ _).
by rewrite mulr2n addrK.
Qed.

Section Dual.
Variables (d m du N : nat) (L : 'M[F]_(d, m)) (core : 'M[F]_(m, m + du)) (gram : 'M[F]_(m + du)).
Variables (A : 'M[F]_d) (B : 'M[F]_(d, du)) (Q : nat -> 'M[F]_d) (R : nat -> 'M[F]_du).
Variables (a b c mu : nat -> F) (beta G C : F).
Local Notation reward := (reward N G C b c).
Local Notation price := (price N G C b c mu).
Local Notation least := (least N L Q G C b c mu).
Local Notation dual_form := (dual_form N L Q R core gram beta G C a b c mu).
Local Notation to_go := (to_go N L Q R core gram beta G C a b c mu).
Local Notation dual_checks := (dual_checks N L Q R core gram beta G C a b c mu).
Hypotheses (oL : orthonormal L) (pV : pd gram) (QR : costs Q R).

(* ‖s‖², where x = L y + s. *)
Let outside x := sq x - sq (L^T *m x).
Lemma outsideE x : outside x = sq ((1%:M - L *m L^T) *m x).
Proof.
by rewrite /outside (pythagoras x (basis_projector oL)) -mulmxA (sq_basis oL) addrC addKr.
Qed.

Lemma sym_dual_form h T : sym T -> sym (dual_form h T).
Proof.
have sQ := (QR h.+1).1.1; have sR := (QR h).2.1; have sV := pV.1; have sI := @sym_scalar F.
have sJ : sym (least h).
  rewrite /Statements.least; case: ifP => _; first exact: sym_cong.
  by rewrite mulmxA; apply: symD (sym_inv (sym_cong _ (sym_inv (symD _ _)))) (symN _);
    auto using symZ.
move=> sT; apply: symD (symN (symZ _ (sym_gram _))); apply: symD.
  exact: symD (sym_cong _ (symD (symD sJ (symZ _ (sI _ _))) sT)) (sym_cong _ sR).
exact: symD (symZ _ (sym_gram _)) (symN (symZ _ (sym_cong _ (symZ _ (sym_inv sV))))).
Qed.
Lemma sym_to_go h : sym (to_go h).
Proof. by apply: (backward_inv _ (sym0 F m)) => {}h T /(sym_dual_form h); apply: minimise_sym. Qed.

Lemma qf_dual_form h T y u e : let z := col_mx y u in let next := core *m z + e in
  qf (dual_form h T) (col_mx z e) = qf (least h) next + c h * sq next + qf T next + qf (R h) u
    + (mu h * sq e - a h * (beta * qf (invmx gram) z)) - c h * C * C * sq z.
Proof.
rewrite /Statements.dual_form /=; move: (least h) => J.
rewrite !(qfD, qfN, qfZ) !qf_gram !qf_cong !(qfD, qfZ) qf1 take_first take_last.
by rewrite take_left 1?addnC // take_last mul_row_col mul1mx.
Qed.

(* The next state's outside part is minimised out, at its state cost and its price. *)
Lemma least_le h x : dual_checks h ->
  qf (least h) (L^T *m x) <= qf (Q h.+1) x + price h * outside x.
Proof.
rewrite /Statements.least; case: eqP => [/square_basis/(_ oL) whole _|dm [[//|definite] _]].
  by rewrite qf_cong outsideE mulmxA whole subrr mul0mx sq0 mulr0 addr0 mul1mx.
have := compliance_le x oL (definite (symD (QR _).1.1 (symZ _ (sym_scalar _ _)))).
rewrite [L^T *m (_ *m L)]mulmxA -/(cong _ L); move: (invmx (cong _ L)) => J.
by rewrite /outside !(qfD, qfN, qfZ) !qf1 => k; certificate (slack k).
Qed.

Hypothesis multipliers :
  forall h, [/\ 0 <= a h, 0 <= b h, 0 <= c h & mu h = a h * b h / (a h + b h) \/ mu h = 0].
Hypothesis C1 : in_C1 (row_mx A B) (lifted L core) (L *m L^T) G.
Hypothesis C2 : in_C2 (row_mx A B) (lifted L core) (cong gram (aug du L)^T) beta.
Hypothesis C_star : norm_le (row_mx A B) C \/ forall h, c h = 0.

(* A member's error e = (M - M_k) z keeps the budgets: C2's on the subspace, and C1's outside it. *)
Lemma error_budget h x u : let z := col_mx (L^T *m x) u in
  mu h * sq (A *m x + B *m u - L *m (core *m z))
    <= a h * (beta * qf (invmx gram) z) + b h * (G ^+ 2 * outside x).
Proof.
cbv zeta; set z := col_mx _ u; have [a0 b0 _ muE] := multipliers h.
rewrite -mul_row_col -lifted_col -mulmxBl.
move: C1 C2; rewrite /in_C1 /in_C2; move: (_ - lifted L core) => D [_ across] along.
have -> : col_mx x u = aug du L *m z + (1%:M - aug du (L *m L^T)) *m col_mx x u.
  by rewrite mulmxBl mul1mx !aug_col mulmxA subrKC.
rewrite mulmxDr; apply: le_trans (young _ _ a0 b0 muE) _; apply: ler_add; apply: ler_wpmul2l => //.
  rewrite -qf_inv // -{1}(mulKVmx (pd_unit pV) z) mulmxA.
  apply: transposed (pd_psd pV) along.1 _ => w.
  by rewrite trmx_mul -mulmxA -qf_cong -qf_outer qf_le_norm.
have [_ twice] := complement (aug_projector du (basis_projector oL)).
rewrite -{1}twice -mulmxA mulmxA; apply: le_trans (across _) _.
by rewrite aug_complement sq_col sq0 addr0 outsideE.
Qed.
Lemma norm_budget h x u : c h * sq (A *m x + B *m u) <= c h * (C ^+ 2 * (sq x + sq u)).
Proof.
case: C_star => [[_ ball]|->]; last by rewrite !mul0r.
by have [_ _ c0 _] := multipliers h; rewrite -mul_row_col -sq_col ler_wpmul2l.
Qed.

(* Weak duality. The member's own optimal control and error are one choice of (u, e), and there the
   priced budgets add up to at most 0. *)
Lemma weak_duality : (forall h, (h < N)%N -> dual_checks h) -> forall h, (h <= N)%N -> forall x,
  qf (Q h) x + qf (to_go h) (L^T *m x) - reward h * outside x <= qf (Psi N A B Q R h) x.
Proof.
move=> checks; apply: backward_ind => [|h hN IH] x.
  by rewrite Psi_last /Statements.to_go backward_last /Statements.reward ltnn;
    rewrite qf_zero mul0r subr0 addr0.
rewrite (bellman_eq A B QR x hN) [to_go h]backward_step // -/to_go.
move: (Gain _ _ _ _ _ _ *m x) => u.
have := error_budget h x u; have := norm_budget h x u; move: (A *m x + B *m u) => x' /= ball.
set z := col_mx (L^T *m x) u; set e := x' - _; have sW := sym_dual_form h (sym_to_go h.+1).
have -> : sq e = sq (L^T *m e) + outside x'.
  have -> : outside x' = outside e; last by rewrite subrKC.
  by rewrite !outsideE [in RHS]mulmxBr [_ *m (L *m _)]mulmxBl -mulmxA basisK // mul1mx subrr subr0.
have := minimise_le (col_mx z (L^T *m e)) _ sW ((checks h hN).2 (part_tr _ _ _ _ sW)).
move/(_ (etrans (addnC _ _) (erefl _))); rewrite take_left ?addn0 ?leq_addr // take_first.
rewrite qf_dual_form -/z (_ : core *m z + _ = L^T *m x'); last by rewrite mulmxBr basisK // subrKC.
have := least_le x' (checks h hN); have := IH x'.
rewrite sq_col /Statements.price [reward h]/Statements.reward hN /outside.
move=> later arrival minimum budgets.
by certificate (slack later +: slack arrival +: slack minimum +: slack budgets +: slack ball).
Qed.

(* For the noise, use weak duality on the subspace, and Ψ ⪰ Q outside it. *)
Lemma dual_value_le x sigma2 : 0 <= sigma2 -> (forall h, (h < N)%N -> dual_checks h) ->
  dual_value N L Q R x sigma2 core gram beta G C a b c mu <= optimal_cost N A B Q R x sigma2.
Proof.
move=> s0 /weak_duality weak; rewrite /dual_value /total /optimal_cost /cost_of.
rewrite addrACA addrAC -mulrDr -big_split /=; apply: ler_add; first exact: weak.
apply: ler_wpmul2l => //; apply: ler_sum_nat => h /andP[_ hN]; rewrite -ler_subr_addl -traceB.
apply: le_trans (trace_compress oL _) => [|y]; last by rewrite qfD qfN subr_ge0 Q_le_Psi.
apply: trace_mono => y; have := weak h hN (L *m y).
by rewrite /outside basisK // (sq_basis oL) subrr mulr0 subr0 qf_cong qfD qfN ler_subr_addl.
Qed.
End Dual.

Lemma unavoidable_le d du N A (B : 'M[F]_(d, du)) Q R x sigma2 : costs Q R -> 0 <= sigma2 ->
  0 <= cost_of N Q x sigma2 <= optimal_cost N A B Q R x sigma2.
Proof.
move=> QR s0; apply/andP; split.
  by apply: (Q_ge0 QR _ _ +: s0 ** _); apply: sumr_ge0 => h _; apply/trace_ge0/(Q_ge0 QR).
apply: ler_add; first exact: Q_le_Psi.
by apply: ler_wpmul2l => //; apply: ler_sum_nat => h /andP[_ hN]; apply/trace_mono/Q_le_Psi.
Qed.

Theorem step_bound_holds : step_bound F.
Proof.
split=> /= [d m du N L core gram A B Q R x a b c mu sigma2 beta G C bound|].
  move=> oL pV QR s0 abc C1 C2 Cs.
  have /andP[positive unavoidable] := unavoidable_le N A B x QR s0.
  case=> [le|le|[checks le]]; apply: le_trans le _ => //; first exact: le_trans unavoidable.
  exact: dual_value_le.
(* The dual proves the bound 1.53, where the cost that no model avoids is 1.51. *)
exists 1%N, 0%N, 0%N, 0%N, (e1 F), (table F 1 2 2 [:: [:: 1; 1]]%N), 4%:R%:M.
exists (table F 2 2 4 [:: [:: 3]; [:: 0; 1]]%N), (2%:R^-1 *: e1 F), (fun _ => 1%:M).
exists (fun _ => 1%:M), (e1 F + 10%:R^-1 *: e2 F), (fun _ => 1), (fun _ => 9%:R).
exists (fun _ => 100%:R^-1), (fun _ => 9%:R / 10%:R), 4%:R^-1, 4%:R^-1, 4%:R^-1.
exists 1, (153%:R / 100%:R).
rewrite /accepts_bound /dual_value /total /cost_of !big_nat1; do 8![split; first by numbers].
by split; [apply: Or33 |]; numbers.
Qed.

(** Membership: the three matrices of the check are those of the sets, in the model's basis. *)
Lemma below_level m n (Y : 'M[F]_(m, n)) r :
  0 <= r -> psd (r ^+ 2 *: 1%:M - Y *m Y^T) -> norm_le Y r.
Proof.
move=> r0 [_ p]; rewrite -[Y]trmxK; apply: norm_tr; split=> // w.
by have := p w; rewrite qfD qfN qfZ qf1 subr_ge0 -qf_gram trmxK.
Qed.

Theorem step_member_holds : step_member F.
Proof.
split=> /= [d m k du basis model core gram beta G C oN pV [beta0 G0 C0]|]; last first.
  exists 1%N, 0%N, 0%N, 0%N, (row_mx (e2 F) (e1 F)), (centre F + edge F).
  by exists (table F 1 2 2 [:: [:: 1; 1]]%N), 4%:R%:M, 4%:R^-1, 4%:R^-1, 1; numbers.
have ball : accepts_ball model C -> norm_le model C := below_level C0.
case=> /(below_level G0) + [_ +].
rewrite (@eye_left m (m + k)) ?addn0 ?leq_addr // (@eye_left k (m + k)) 1?addnC //.
rewrite !eye_right eye_first; set E : 'M_(m, m + k) := row_mx 1%:M 0; set L := basis *m E^T.
rewrite -[model]hsubmxK in ball *; move: (lsubmx model) (rsubmx model) ball => A B ball.
rewrite !(@tr_row_mx _ _ (m + k) du) !(@mul_row_col _ _ (m + k) du) !trmx0 trmx1 !mulmx0 mulmx1.
rewrite !addr0 add0r; set E2 : 'M_(k, m + k) := row_mx 0 1%:M => across along.
have oE : orthonormal E^T.
  by rewrite /orthonormal trmxK tr_row_mx mul_row_col mul1mx trmx1 mul0mx addr0.
have oE2 : orthonormal E2^T.
  by rewrite /orthonormal trmxK tr_row_mx mul_row_col mul1mx trmx1 mul0mx add0r.
have oL : orthonormal L by rewrite /orthonormal trmx_mul -mulmxA basisK.
have inside : (lifted basis (row_mx A B) - lifted L core) *m aug du L
    = basis *m (row_mx (A *m E^T) B - E^T *m core).
  rewrite mulmxBl (basisKr (aug_basis du oL)) -2!mulmxA aug_tr aug_mul basisK // row_aug.
  by rewrite mulmxBr (mulmxA basis).
split.
- have whole : 1%:M - E^T *m E = E2^T *m E2.
    rewrite !tr_row_mx !mul_col_row (scalar_mx_block m k) opp_block_mx add_block_mx.
    by rewrite !(trmx0, trmx1, mulmx0, mul0mx, mulmx1, subr0, subrr).
  have rest : basis^T *m (1%:M - L *m L^T) = E2^T *m (E2 *m basis^T).
    rewrite (mulmxA E2^T) -whole mulmxBr mulmxBl mulmx1 mul1mx mulmxA basisK //.
    by rewrite trmx_mul trmxK mulmxA.
  have none : L^T *m (1%:M - L *m L^T) = 0 by rewrite mulmxBr mulmx1 (basisK oL) subrr.
  split=> // z; rewrite -[z]vsubmxK -mulmxA aug_complement mulmxBl !lifted_col.
  rewrite (mulmxA L^T) none mul0mx col_mx0 !mulmx0 subr0 (sq_basis oN) mul_row_col mulmx0 addr0.
  rewrite (mulmxA basis^T) rest -2!mulmxA mulmxA; apply: le_trans (across.2 _) _.
  rewrite ler_wpmul2l ?sqr_ge0 // sq_col ler_paddr ?sq_ge0 // -{1}[E2]trmxK.
  exact: le_trans (bessel _ oE2) (bessel _ oN).
- apply: norm_psd (psd_outer _ (psd_cong _ (pd_psd pV))) (beta0) _ => w.
  rewrite qf_outer qf_cong mulmxA -trmx_mul inside trmx_mul -mulmxA -qf_outer.
  apply: le_trans (ler_wpmul2l beta0 (bessel w oN)).
  by have := along (basis^T *m w); rewrite qfD qfN qfZ qf1 subr_ge0.
move=> /ball {}ball.
have := norm_mul (norm_mul (norm_basis oN) ball) (norm_tr (norm_basis (aug_basis du oN))).
by rewrite mul1r mulr1.
Qed.
End Step.
