(* V†, the estimate's error and the confidence set: Propositions 1, 3 to 5, and 8. *)
From mathcomp Require Import ssrint rat.
From LQR Require Export Forms.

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
exists 0%N, 1%N, 0%N, 0%N, (const_mx 1), 1%:M, (e1 F); eexists; split; first exact: e1_basis.
by split=> //; apply/(V_daggerP _ _ (e1_basis F) _ ltr01).
Qed.

(* The witness of docs/errata.md: states (2, 0) and (0, 1), controls 0 and 1, and L = e_1. *)
Let table m n (rows : seq (seq nat)) : 'M[F]_(m, n) :=
  \matrix_(i, j) (nth 0%N (nth [::] rows i) j)%:R.
Ltac entries :=
  do ![rewrite !mxE | rewrite !big_ord_recl !big_ord0];
  rewrite /= ?(mulr0, mul0r, addr0, add0r, mulr1, mul1r).

Theorem proposition_3_printed_holds : proposition_3_printed F.
Proof.
pose X := table 2 2 [:: [:: 2; 0]; [:: 0; 1]]%N; pose U := table 2 1 [:: [:: 0]; [:: 1]]%N.
pose L := table 2 1 [:: [:: 1]; [:: 0]]%N.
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
Lemma full_rank d du A (B : 'M[F]_(d, du)) : low_rank A B 1%:M.
Proof. by split; rewrite ?mulmx1 ?mul1mx //; apply: projector1. Qed.

Theorem proposition_5_holds : proposition_5 F.
Proof.
split=> /= [d du A B P /low_rank_keeps[-> ->] //|].
by exists 0%N, 0%N, 1%:M, 1%:M, 1%:M; split=> //; apply: full_rank.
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
  exists 0%N, 0%N, 0%N, 0%N, 0, 0, 1%:M, 0, 0, 0, 1%:M; eexists; exists 1, 1, 1, 1.
  split; first exact: full_rank.
  split; first exact: basis1.
  split; first exact/(V_daggerP _ _ (basis1 F 1) _ ltr01).
  rewrite row_mx0 trmx0 trmx1 !(mulmx0, mul0mx) mulmx1 subrr expr1n.
  by hypotheses.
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

(* Move a comparison of fractions into the rationals, where it computes. *)
Section Fractions.
Variables (x y : F) (a b : rat).
Hypotheses (xa : x = ratr a) (yb : y = ratr b).
Lemma rat_add : x + y = ratr (a + b). Proof. by rewrite xa yb rmorphD. Qed.
Lemma rat_mul : x * y = ratr (a * b). Proof. by rewrite xa yb rmorphM. Qed.
Lemma rat_opp : - x = ratr (- a). Proof. by rewrite xa rmorphN. Qed.
Lemma rat_inv : x^-1 = ratr a^-1. Proof. by rewrite xa fmorphV. Qed.
Lemma rat_one : 1 = ratr 1 :> F. Proof. by rewrite rmorph1. Qed.
Lemma rat_zero : 0 = ratr 0 :> F. Proof. by rewrite rmorph0. Qed.
Lemma rat_eq : a == b -> x = y. Proof. by rewrite xa yb => /eqP->. Qed.
Lemma rat_le : a <= b -> x <= y. Proof. by rewrite xa yb ler_rat. Qed.
Lemma rat_lt : a < b -> x < y. Proof. by rewrite xa yb ltr_rat. Qed.
End Fractions.
Ltac fraction := lazymatch goal with
  | |- _ + _ = _ => eapply rat_add; fraction
  | |- _ * _ = _ => eapply rat_mul; fraction
  | |- _ ^+ 2 = _ => eapply rat_mul; fraction
  | |- - _ = _ => eapply rat_opp; fraction
  | |- _^-1 = _ => eapply rat_inv; fraction
  | |- 1 = _ => exact rat_one
  | |- 0 = _ => exact rat_zero
  | |- _ => reflexivity
  end.
Ltac rational := lazymatch goal with
  | |- _ = _ => eapply rat_eq | |- is_true (_ <= _) => eapply rat_le | |- _ => eapply rat_lt
  end; [fraction | fraction | vm_compute; reflexivity].

(* The witness of docs/errata.md. M = [3/5, 4/5] has norm 1, z = t M and w = -t with t = 2/5. So the
   next state and M_k are 0. The left side is 1 + t², and the noise's term only t⁴ / (1 + t²). *)
Theorem proposition_8_printed_holds : proposition_8_printed F.
Proof.
pose q (a b : nat) : F := ratr (a%:R / b%:R); pose t := q 2%N 5%N.
pose M : 'M[F]_(1, 1 + 1) := row_mx (q 3 5)%N%:M (q 4 5)%N%:M.
pose X : 'M[F]_1 := t *: (q 3 5)%N%:M; pose U : 'M[F]_1 := t *: (q 4 5)%N%:M.
have ZE : row_mx X U = t *: M by rewrite scale_row_mx.
have scalar_add (a b : F) : (a + b)%:M = a%:M + b%:M :> 'M_1 by rewrite raddfD.
have scalar_opp (a : F) : (- a)%:M = - a%:M :> 'M_1 by rewrite raddfN.
have unit : M *m M^T = 1%:M.
  rewrite tr_row_mx mul_row_col 2!tr_scalar_mx -2!scalar_mxM -scalar_add.
  by apply: f_equal; rational.
have M1 : norm_le M 1 by rewrite -[M]trmxK; apply/norm_tr/norm_basis; rewrite /orthonormal trmxK.
have scalar (a r : F) := @norm_scalar F 1 a r.
pose V := V_k X U 1%:M 1; pose s := t * t + 1.
have VE : V = V_tilde X U 1 by rewrite /V /V_k aug1 mulmx1 mul1mx.
have uV : V \in unitmx by rewrite VE; apply/pd_unit/V_tilde_pd/ltr01.
have VM : V *m M^T = s *: M^T.
  rewrite VE /V_tilde ZE trZ mulmxDl -mulmxA -!scalemxAl unit -scalemxAr mulmx1 mul1mx.
  by rewrite scalerA -scalerDl.
have s0 : s != 0 by apply: lt0r_neq0; rewrite /s; rational.
have WM : invmx V *m M^T = s^-1 *: M^T by rewrite -[in LHS](scalerK s0 M^T) -VM -scalemxAr mulKmx.
exists (q 3 5)%N%:M, (q 4 5)%N%:M, (q 4 1)%N%:M, 1%:M, X, U, (- t)%:M, (invmx V).
exists (q 1 5)%N, t, (q 1 25)%N; rewrite /= -/M -/V /M_k /Z_bar aug1 !mul1mx !trmxK ZE.
split; first by split; [apply: pd_scalar; rational | apply: pd1].
split.
  apply/eqP => /matrixP/(_ 0 0); rewrite !mxE mulr1n; apply/eqP/lt0r_neq0.
  by rational.
split; [exact: M1 | split].
  rewrite -mul_scalar_mx -[X in norm_le _ X]mulr1; apply: norm_mul M1.
  by apply: scalar; rational.
split; first by apply: scalar; rational.
split.
  rewrite /Gain /gain /Psi backward_last tr_scalar_mx -3!scalar_mxM -scalar_add invmx_scalar.
  by rewrite -scalar_mxM -scalar_opp -scalar_mxM -scalar_add; apply: scalar; rational.
split; first by split; rational.
split; first by split; rewrite ?mulmxV ?mulVmx ?mul1mx //; apply: trmx1.
split.
  rewrite tr_scalar_mx mul_scalar_mx scalerA trZ -mulmxA -scalemxAr WM scalerA -scalemxAl.
  rewrite -scalemxAr unit scalerA scalemx1.
  by apply: scalar; rewrite /s; rational.
rewrite -scalemxAl unit scalemx1 scalar_opp subrr mulmx0 trmx0 /in_C2 subr0 -mulmxA VM.
rewrite -scalemxAr unit scalemx1 => /(qf_le_norm 1%:M); rewrite qf_scalar ler_pmul2r.
  by apply/negP; rewrite -ltNge /s; rational.
by apply/sq_gt0; apply: (@oner_neq0 [ringType of 'M[F]_1]).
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

Lemma centre_member d du (Mk : 'M[F]_(d, d + du)) P V : in_C1 Mk Mk P 1 /\ in_C2 Mk Mk V 1.
Proof. by rewrite /in_C1 /in_C2 subrr !mul0mx; split; apply: norm0. Qed.

Theorem proposition_1_holds : proposition_1 F.
Proof.
split=> /= [d du M Mk P V G beta C pV near|]; last first.
  exists 0%N, 0%N, 0, 0, 1%:M, 1%:M, 1, 1, 1; split; first exact: psd1.
  split=> // e /ltW e0; exists 0; last by rewrite subrr; apply: norm0.
  by have [? ?] := @centre_member 1 1 0 1%:M 1%:M; split=> //; apply: norm0 ler01.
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
    by have := norm_add (radius _ inM) (norm_opp (radius _ inM')); rewrite opprB addrA subrK.
  case=> /norm_tr[_ outside] C2; rewrite -[M1 - Mk]trmxK; apply: norm_tr; split=> // w.
  apply: le_trans (ler_wpmul2r (sq_ge0 w) le_s); rewrite (pythagoras _ proj) mulrDl.
  apply: ler_add; last by move: (outside w); rewrite trmx_mul (complement proj).1 mulmxA.
  rewrite mulrAC ler_pdivl_mulr // (mulrC _ lam) -qf_projector // -qfZ.
  by apply: le_trans (large _) _; rewrite -qf_outer qf_le_norm.
exists 0%N, 0%N, 0, 0, 0, 1%:M, 1%:M, 1, 1, 1, (1 + 1); rewrite aug1 scale1r.
have [? ?] := @centre_member 1 1 0 1%:M 1%:M.
have one := @ler01 F; hypotheses; split; first exact: addr_ge0.
by split=> //; rewrite divr1; certificate (one +: one).
Qed.
End Estimate.
