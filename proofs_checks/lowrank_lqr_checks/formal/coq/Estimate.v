(* V†, the estimate's error and the confidence set: Propositions 1, 3 to 5, and 8. *)
From LQR Require Export Numbers.

Section Estimate.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

Lemma pseudo_inverse_unique n (V W W' : 'M[F]_n) :
  pseudo_inverse V W -> pseudo_inverse V W' -> W = W'.
Proof.
move=> [a b c e] [a' b' c' e'].
have l : V *m W = V *m W' by rewrite -c -{1}a' -(mulmxA (V *m W')) trmx_mul c c' mulmxA a.
have r : W *m V = W' *m V.
  by rewrite -e -{1}a' -(mulmxA V) (mulmxA W) trmx_mul e e' -mulmxA (mulmxA V) a.
by rewrite -b -mulmxA l mulmxA r b'.
Qed.

(** W = L (LᵀTL)⁻¹ Lᵀ inverts V = P T P on the range of P = L Lᵀ. *)
Section Dagger.
Variables (n p : nat) (L : 'M[F]_(n, p)) (T : 'M[F]_n).
Hypotheses (oL : orthonormal L) (pT : pd T).
Definition dagger := L *m invmx (cong T L) *m L^T.
Let P := L *m L^T.
Let V := P *m T *m P.
Let W := dagger.
Let sP : P^T = P := (basis_projector oL).1.
Let PP : P *m P = P := (basis_projector oL).2.

Lemma dagger_psd : psd W. Proof. exact/psd_outer/pd_psd/pd_inv/pd_basis. Qed.
Let sW : W^T = W := dagger_psd.1.
Lemma WP : W *m P = W. Proof. by rewrite mulmxA basisKr. Qed.
Lemma PW : P *m W = W. Proof. by rewrite -sW -sP -trmx_mul WP. Qed.
Lemma WTP : W *m T *m P = P.
Proof.
by rewrite mulmxA -(mulmxA _ L^T T) -(mulmxA _ _ L) mulmxKV //; apply/pd_unit/pd_basis.
Qed.
Lemma WV : W *m V = P. Proof. by rewrite (mulmxA W) (mulmxA W) WP WTP. Qed.
Lemma VW : V *m W = P.
Proof. by have := sym_cong P pT.1; rewrite /cong sP -/V -sW => <-; rewrite -trmx_mul WV. Qed.

Lemma daggerP W' : pseudo_inverse V W' <-> W' = W.
Proof.
suff inverse : pseudo_inverse V W by split=> [h|-> //]; apply: pseudo_inverse_unique h inverse.
by split; rewrite ?VW ?WV ?PW // (mulmxA P) (mulmxA P) PP.
Qed.

(* T⁻¹ - W is a square, which vanishes only where T⁻¹ and W agree. *)
Lemma dagger_gap x : qf T (invmx T *m x - W *m x) = qf (invmx T) x - qf W x.
Proof.
have WTW : cong T W = W by rewrite /cong sW -{2}PW (mulmxA _ P) WTP PW.
rewrite (qf_add _ _ pT.1) qf_opp qf_inv // -(qf_cong T W) WTW mulKVmx ?pd_unit // dotNl dotC.
by rewrite -/(qf W x); polynomial.
Qed.
Lemma dagger_le_inverse : loewner W (invmx T).
Proof. by move=> x; rewrite -subr_ge0 -dagger_gap (pd_psd pT).2. Qed.
Lemma dagger_le_printed : loewner W (P *m invmx T *m P).
Proof. by move=> x; have := dagger_le_inverse (P *m x); rewrite -!qf_cong /cong sP PW WP. Qed.

Lemma printed_iff_commutes : W = P *m invmx T *m P <-> T *m P = P *m T.
Proof.
have uT := pd_unit pT; split=> [e|commutes]; last first.
  by rewrite -{1}WTP -(mulmxA W) commutes (mulmxA W) mulmxK // !WP.
have agree (x : 'cV_n) : invmx T *m (P *m x) = W *m (P *m x).
  apply/eqP; rewrite -subr_eq0; apply/negPn/negP => /pT.2.
  by rewrite dagger_gap -!qf_cong /cong sP PW WP -e subrr ltxx.
have TW : T *m W = P.
  apply/trmx_inj/row_matrixP => i; rewrite -!tr_col !colE -(mulmxA T) -WP -(mulmxA W).
  by rewrite -agree mulKVmx.
have keeps : T *m P = V by rewrite -{1}WV (mulmxA T) TW (mulmxA P (P *m T)) (mulmxA P P) PP.
have := sym_cong P pT.1; rewrite /cong sP -/V -keeps => <-.
by rewrite (trmx_mul T P) sP pT.1.
Qed.
End Dagger.

Section Data.
Variables (n d du m : nat) (X : 'M[F]_(n, d)) (U : 'M[F]_(n, du)) (L : 'M[F]_(d, m)).
Hypothesis oL : orthonormal L.
Let P := L *m L^T.

Lemma V_tilde_pd ridge : 0 < ridge -> pd (V_tilde X U ridge).
Proof.
move=> r0; rewrite /V_tilde scalemx1 addrC; apply: pdD (pd_scalar _ r0) _.
by split=> [|x]; [apply: sym_gram | rewrite qf_gram sq_ge0].
Qed.
Lemma V_daggerP ridge W : 0 < ridge ->
  pseudo_inverse (V_k X U P ridge) W <-> W = dagger (aug du L) (V_tilde X U ridge).
Proof. by move=> /V_tilde_pd p; rewrite /V_k aug_outer; apply: daggerP (aug_basis _ oL) p _. Qed.
Lemma V_kE : V_k X U P 1 = Z_bar X U P *m (Z_bar X U P)^T + aug du P.
Proof.
have [s pp] := aug_projector du (basis_projector oL).
by rewrite /V_k /V_tilde /Z_bar scale1r mulmxDr mulmxDl mulmx1 pp trmx_mul trmxK s !mulmxA.
Qed.
End Data.

Theorem proposition_4_holds : proposition_4 F.
Proof.
split=> /= [n d du m X U L ridge oL r0 W|]; first exact: V_daggerP.
by exists 0%N, 1%N, 0%N, 0%N, (const_mx 1), 1%:M, (e1 F), 1; hypotheses.
Qed.

Theorem proposition_3_corrected_holds : proposition_3_corrected F.
Proof.
split=> /= [n d du m X U L W oL inverse|].
  have oLa := aug_basis du oL; have pT := V_tilde_pd X U ltr01.
  rewrite -V_kE // aug_outer; split=> //; move/(V_daggerP X U oL _ ltr01): inverse => ->.
  - exact: dagger_le_inverse.
  - exact: dagger_le_printed.
  - exact: printed_iff_commutes.
pose X := table F 2 2 1 [:: [:: 2]; [:: 0; 1]]%N; pose U := table F 2 1 1 [:: [::]; [:: 1]]%N.
exists 1%N, 1%N, 0%N, 0%N, X, U, (e1 F), (table F 3 3 10 [:: [:: 2]; [::]; [:: 0; 0; 5]]%N).
by numbers.
Qed.

(* The witness of docs/paper/errata.md: states (2, 0) and (0, 1), controls 0 and 1, and L = e_1. *)
Let integers m n (rows : seq (seq nat)) : 'M[F]_(m, n) :=
  \matrix_(i, j) (nth 0%N (nth [::] rows i) j)%:R.
Ltac entries :=
  do ![rewrite !mxE | rewrite !big_ord_recl !big_ord0];
  rewrite /= ?(mulr0, mul0r, addr0, add0r, mulr1, mul1r).

Theorem proposition_3_printed_holds : proposition_3_printed F.
Proof.
pose X := integers 2 2 [:: [:: 2; 0]; [:: 0; 1]]%N.
pose U := integers 2 1 [:: [:: 0]; [:: 1]]%N.
pose L := integers 2 1 [:: [:: 1]; [:: 0]]%N.
have oL : orthonormal L by apply/matrixP => i j; rewrite !ord1; entries.
exists 1%N, 1%N, 0%N, 0%N, X, U, L, (dagger (aug 1 L) (V_tilde X U 1)); split; last split.
- have eigenvector : X^T *m X *m L = L *m (2%:R * 2%:R)%:M.
    by rewrite mul_mx_scalar; apply/matrixP => -[[|[|?]] ?] // j; rewrite ord1; entries.
  split; [exact: oL | by rewrite /cong -[L^T *m _ *m L]mulmxA eigenvector (basisK oL) |].
  exists 1; split=> [y|x /matrixP/(_ ord0 ord0)]; rewrite !sqE.
    entries; move: (y _ _) => t; have k := sqr_ge0 t; by certificate (k +: k +: k).
  by entries => ->; rewrite mulr0.
- exact/(V_daggerP _ _ oL _ ltr01).
rewrite /= aug_outer => /(printed_iff_commutes (aug_basis 1 oL) (V_tilde_pd X U ltr01)).
rewrite -aug_outer /V_tilde tr_row_mx mul_col_row scale1r (scalar_mx_block 2 1) add_block_mx.
rewrite !mulmx_block => /eq_block_mx[_ + _ _].
rewrite !(mulmx0, mul0mx, mulmx1, addr0, add0r) => /matrixP/(_ (lift ord0 ord0) ord0).
by entries; apply/eqP; rewrite oner_eq0.
Qed.

Lemma low_rank_keeps d du A (B : 'M[F]_(d, du)) P : low_rank A B P ->
  P *m row_mx A B = row_mx A B /\ row_mx A B *m aug du P = row_mx A B.
Proof.
case=> -[_ pp] eA eB; rewrite mul_mx_row row_aug -eB; split; congr row_mx; rewrite eA.
  by rewrite !mulmxA pp.
by rewrite -mulmxA pp.
Qed.

Theorem proposition_5_holds : proposition_5 F.
Proof.
split=> /= [d du A B P /low_rank_keeps[-> ->] //|].
by exists 1%N, 0%N, (e1 F *m (e1 F)^T), (e1 F), (e1 F *m (e1 F)^T); numbers.
Qed.

(** Proposition 8 *)

(* If Y Yᵀ ⪯ V, then ‖Yᵀ V†^½‖ ≤ 1. *)
Lemma whitened n k (V W : 'M[F]_n) (Y : 'M_(n, k)) v : sym W -> W *m V *m W = W ->
  (forall t, sq (Y^T *m t) <= qf V t) -> qf W (Y *m v) <= sq v.
Proof.
move=> s WVW /(_ (W *m (Y *m v))); rewrite -qf_cong /cong s WVW => below.
have := tangent (Y^T *m (W *m (Y *m v))) v (psd1 F k).
rewrite !qf1 mul1mx -dot_mul -/(qf W _) => square.
by certificate (slack below +: slack square).
Qed.

Lemma norm_aug_sub du d (P P' : 'M[F]_d) t : norm_le (P - P') t -> norm_le (aug du P - aug du P') t.
Proof.
case=> t0 h; split=> // z; rewrite -[z]vsubmxK mulmxBl !aug_col opp_col_mx add_col_mx subrr.
rewrite -mulmxBl !sq_col sq0 addr0; apply: le_trans (h _) _.
by rewrite ler_wpmul2l ?sqr_ge0 // ler_addl sq_ge0.
Qed.

(* V (M - M_k)ᵀ is the sum of three terms: from the subspace's tilt, the ridge and the noise. *)
Lemma error_le n d p (Pa Vd : 'M[F]_p) (Z : 'M_(n, p)) (P : 'M_d) M W tilt z C noise :
  let Zb := Pa *m Z^T in let V := Zb *m Zb^T + Pa in let E := P *m W^T *m Zb^T in
  let D := M - (Vd *m Zb *m (P *m (Z *m M^T + W)^T)^T)^T in
  projector Pa -> psd Vd -> pseudo_inverse V Vd -> V *m Vd = Pa ->
  norm_le (M *m Pa - P *m M) tilt -> norm_le Z z -> norm_le M C ->
  0 <= noise -> norm_le (E *m Vd *m E^T) (noise ^+ 2) ->
  norm_le (D *m V *m D^T) ((z * tilt + C + noise) ^+ 2).
Proof.
move=> Zb V E D proj pW [VWV WVW _ _] VW Mtilt Zz MC noise0 Enoise; have [sP pp] := proj.
have qfV t : qf V t = sq (Zb^T *m t) + sq (Pa *m t).
  by rewrite qfD -qf_gram trmxK (qf_projector _ proj).
have pV : psd V.
  split=> [|t]; last by rewrite qfV addr_ge0 ?sq_ge0.
  by apply: symD sP; rewrite /sym trmx_mul trmxK.
have terms : V *m D^T = Zb *m (Z *m (M *m Pa - P *m M)^T) + Pa *m M^T - E^T.
  have PZ : Pa *m Zb = Zb by rewrite mulmxA pp.
  rewrite /D trD trN trmxK mulmxBr 2!(mulmxA V) VW PZ /V /E.
  have : Zb^T = Z *m Pa by rewrite trmx_mul trmxK sP.
  move: (Zb) => Y YE; rewrite {1}YE !(trmx_mul, trmxK, trD, trN) sP.
  rewrite !(mulmxDl, mulmxDr, mulmxN) !mulmxA opprD addrA; congr (_ - _); exact: addrAC.
apply: norm_psd (psd_outer _ pV) (sqr_ge0 _) _ => w.
rewrite qf_outer -VWV -{1}pV.1 -/(cong Vd V) qf_cong mulmxA terms mulmxBl mulmxDl -2!(mulmxA _ _ w).
have [zt0 tilted] := norm_mul Zz (norm_tr Mtilt); have [C0 ridge] := norm_tr MC.
apply: (triangle pW (zt0 +: C0) noise0 (sq_ge0 w)); last by rewrite qf_opp -qf_outer qf_le_norm.
apply: (triangle pW zt0 C0 (sq_ge0 w)).
  apply: le_trans (whitened _ pW.1 WVW _) _ => [t|]; first by rewrite qfV ler_addl sq_ge0.
  by rewrite mulmxA.
rewrite -mulmxA; apply: le_trans (whitened _ pW.1 WVW _) (ridge w) => t.
by rewrite qfV sP ler_addr sq_ge0.
Qed.

Theorem proposition_8_corrected_holds : proposition_8_corrected F.
Proof.
split=> /= [n d du m A B Ps X W U L Vd C tilt z noise /low_rank_keeps[PM MP] oL|]; last first.
  (* Two noisy samples, and a subspace that is tilted by an angle of sine 3/5. *)
  pose Ps := e1 F *m (e1 F)^T; pose L := table F 2 1 5 [:: [:: 4]; [:: 3]]%N; pose La := aug 1 L.
  pose X : 'M[F]_2 := (2%:R^-1)%:M; pose U := 2%:R^-1 *: e1 F.
  exists 1%N, 1%N, 0%N, 0%N, (3%:R / 5%:R *: Ps), (4%:R / 5%:R *: e1 F), Ps, X, (4%:R^-1)%:M, U, L.
  by exists (La *m invmx (cong (V_tilde X U 1) La) *m La^T), 1, (3%:R / 5%:R), 1, 4%:R^-1; numbers.
move=> inverse MC Ptilt Zz; have /(V_daggerP X U oL _ ltr01) VdE := inverse.
have oLa := aug_basis du oL; have pT := V_tilde_pd X U ltr01.
have -> : 2%:R * C * tilt * z = z * (tilt * C + C * tilt) by rewrite -[2%:R]/(1 + 1); polynomial.
rewrite /in_C2 V_kE //; apply: error_le; rewrite -?V_kE //.
- exact/aug_projector/basis_projector.
- by rewrite VdE; apply: dagger_psd.
- by rewrite VdE /V_k aug_outer; apply: VW.
have := norm_add (norm_mul Ptilt MC) (norm_opp (norm_mul MC (norm_aug_sub du Ptilt))).
by rewrite mulmxBl mulmxBr PM MP opprB addrC addrA subrK.
Qed.

(* The witness of docs/paper/errata.md. M = [3/5, 4/5] has norm 1, z = t M and w = -t with t = 2/5. So the
   next state and M_k are 0. The left side is 1 + t², and the noise's term only t⁴ / (1 + t²). *)
Theorem proposition_8_printed_holds : proposition_8_printed F.
Proof.
pose t : F := 2%:R / 5%:R; pose A : 'M[F]_1 := (3%:R / 5%:R)%:M.
pose B : 'M[F]_1 := (4%:R / 5%:R)%:M.
exists A, B, 4%:R%:M, 1%:M, (t *: A), (t *: B), (- t)%:M, (invmx (V_k (t *: A) (t *: B) 1%:M 1)).
by exists (15%:R / 89%:R), t, (16%:R / 725%:R); rewrite /= /in_C2; numbers.
Qed.

(** The confidence set *)

(* A form's sublevel sets are closed, since it lies above its tangent at the limit v. *)
Lemma closed_form n (S : 'M[F]_n) v k t : psd S -> 0 <= k ->
  (forall e, 0 < e -> exists2 v', qf S v' <= t & sq (v' - v) <= e ^+ 2 * k) -> qf S v <= t.
Proof.
move=> p k0 near; apply/ler_addgt0Pr => gap gap0.
have big : 0 < k + sq (S *m v) + 1 by rewrite ltr_paddl ?ltr01 // addr_ge0 ?sq_ge0.
move: (gap / _) (divr_gt0 gap0 big) (divfK (lt0r_neq0 big) gap) => e e0 <-.
have [v' below close] := near e e0; have above := tangent v v' p.
have := sq_ge0 (e *: (S *m v) + (v' - v)).
rewrite sq_add -[sq (e *: _)]qf1 qf_scale qf1 dotZr dotDl dotNl -/(qf S v) => square.
rewrite -(ler_pmul2l e0).
by certificate (ltW e0 ** (slack below +: slack above +: ltW e0) +: slack close +: square).
Qed.

Lemma closed_norm m n (D : 'M[F]_(m, n)) r :
  (forall e, 0 < e -> exists2 D', norm_le D' r & norm_le (D' - D) e) -> norm_le D r.
Proof.
move=> near; split=> [|x]; first by have [? []] := near 1 ltr01.
rewrite -qf1; apply: closed_form (psd1 _ _) (sq_ge0 x) _ => e /near[D' [_ below] [_ close]].
by exists (D' *m x); rewrite ?qf1 -?mulmxBl.
Qed.

Theorem proposition_1_holds : proposition_1 F.
Proof.
split=> /= [d du M Mk P V G beta C pV near|]; last first.
  exists 1%N, 0%N, (centre F + edge F), (centre F), (e1 F *m (e1 F)^T), (weight F).
  exists 4%:R^-1, 4%:R^-1, 1; split; first by numbers.
  split=> [e /ltW e0|]; last by numbers.
  by exists (centre F + edge F); [numbers | rewrite subrr; apply: norm0].
have [M1 [[G0 _] [beta0 _] _] _] := near 1 ltr01.
have shift M' : M' - Mk - (M - Mk) = M' - M by rewrite opprB addrA subrK.
split; last by apply: closed_norm => e /near[M' [_ _ ?] ?]; exists M'.
  split=> // z; rewrite -qf1; apply: closed_form (psd1 _ _) (sq_ge0 ((1%:M - aug du P) *m z)) _.
  move=> e /near[M' [[_ below] _ _] [_ close]]; exists ((M' - Mk) *m (1%:M - aug du P) *m z).
    by rewrite qf1.
  by rewrite -2!mulmxA -mulmxBl shift.
apply: norm_psd (psd_outer _ pV) beta0 _ => w; rewrite qf_outer.
apply: closed_form (pV) (sq_ge0 w) _ => e /near[M' [_ below _] /norm_tr[_ close]].
by exists ((M' - Mk)^T *m w); rewrite -?qf_outer ?qf_le_norm // -mulmxBl -trN -trD shift.
Qed.

(* C2 bounds a member's error on the subspace, and C1 outside it. *)
Theorem proposition_7_diameter_holds : proposition_7_diameter F.
Proof.
split=> /= [d du M M' Mk P V G beta lam s /(aug_projector du) proj _ lam0 large inM inM' s0 le_s|].
  suff radius M1 : in_C1 M1 Mk P G /\ in_C2 M1 Mk V beta -> norm_le (M1 - Mk) s.
    split; first exact: radius.
    by have := norm_add (radius _ inM) (norm_opp (radius _ inM')); rewrite opprB addrA subrK.
  case=> /norm_tr[_ outside] C2; rewrite -[M1 - Mk]trmxK; apply: norm_tr; split=> // w.
  apply: le_trans (ler_wpmul2r (sq_ge0 w) le_s); rewrite (pythagoras _ proj) mulrDl.
  apply: ler_add; last by move: (outside w); rewrite trmx_mul (complement proj).1 mulmxA.
  rewrite mulrAC ler_pdivl_mulr // (mulrC _ lam) -qf_projector // -qfZ.
  by apply: le_trans (large _) _; rewrite -qf_outer qf_le_norm.
exists 1%N, 0%N, (centre F + edge F), (centre F - edge F), (centre F), (e1 F *m (e1 F)^T).
by exists (weight F), 4%:R^-1, 4%:R^-1, 4%:R, (3%:R / 8%:R); numbers.
Qed.
End Estimate.
