(* The Riccati recursion: Lemma 1, optimality, and the corrected Propositions 6 and 7. *)
From LQR Require Export Numbers.

Section Control.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

Section Recursion.
Variables (d du N : nat) (A : 'M[F]_d) (B : 'M[F]_(d, du)).
Variables (Q : nat -> 'M[F]_d) (R : nat -> 'M[F]_du).
Hypothesis QR : costs Q R.
Local Notation Psi := (Psi N A B Q R).
Local Notation Gain := (Gain N A B Q R).
Local Notation riccati := (riccati A B Q R).

Lemma Q_ge0 h x : 0 <= qf (Q h) x. Proof. exact: (QR h).1.2. Qed.
Lemma R_ge0 h u : 0 <= qf (R h) u. Proof. exact: (pd_psd (QR h).2).2. Qed.
Lemma hessian_pd h S : psd S -> pd (R h + cong S B).
Proof. by move=> p; apply: pdD (QR h).2 (psd_cong B p). Qed.

Lemma riccati_sym h S : psd S -> sym (riccati h S).
Proof.
move=> p; apply: symD; first exact: symD (QR h).1.1 (sym_cong A p.1).
have := symN (sym_cong (B^T *m S *m A) (sym_inv (hessian_pd h p).1)).
by rewrite /gain mulmxN /cong !trmx_mul trmxK p.1 !mulmxA.
Qed.

(* Completing the square in u. *)
Lemma one_square h S x u : psd S -> qf (Q h) x + qf (R h) u + qf S (A *m x + B *m u)
  = qf (riccati h S) x + qf (R h + cong S B) (u - gain A B R h S *m x).
Proof.
move=> p; have pG := hessian_pd h p; rewrite /Statements.riccati -/(cong S A).
have : (R h + cong S B) *m gain A B R h S = - (B^T *m S *m A) by rewrite mulmxN mulKVmx ?pd_unit.
move: (gain _ _ _ _ _) => K normal.
have GK : (R h + cong S B) *m (- (K *m x)) = B^T *m (S *m (A *m x)).
  by rewrite [LHS]mulmxN (mulmxA _ K) normal mulNmx opprK !mulmxA.
have e : qf (R h + cong S B) (- (K *m x)) = - qf (A^T *m S *m B *m K) x.
  by rewrite /qf GK dotNl -dot_mul dotC dot_mul p.1 dot_mul !mulmxA.
rewrite [u - _]addrC (qf_add _ _ pG.1) (qf_add _ _ p.1) e GK -dot_mul.
by rewrite !qfD !qf_cong; polynomial.
Qed.

Lemma symmetrize_id (S : 'M[F]_d) : sym S -> symmetrize S = S.
Proof.
move=> s; rewrite /symmetrize trZ s -scalerDl -mulr2n -[_ *+ 2]mulr_natr.
by rewrite mulVf ?scale1r ?pnatr_eq0.
Qed.

(* At the best control the square vanishes, and what is left is a sum of costs. *)
Lemma Psi_psd h : psd (Psi h).
Proof.
apply: (backward_inv _ (QR N).1) => {}h S p; have s := riccati_sym h p.
rewrite symmetrize_id //; split=> // x; have := one_square h x (gain A B R h S *m x) p.
by rewrite subrr qf0 addr0 => <-; apply: (Q_ge0 _ _ +: R_ge0 _ _ +: p.2 _).
Qed.
Lemma Psi_last : Psi N = Q N. Proof. exact: backward_last. Qed.
Lemma Psi_step h : (h < N)%N -> Psi h = riccati h (Psi h.+1).
Proof.
by move=> hN; rewrite [LHS]backward_step // symmetrize_id //; apply: riccati_sym (Psi_psd _).
Qed.

(* Bellman's equation: no control beats the gain, which attains Ψ. *)
Lemma bellman_le h x u : (h < N)%N ->
  qf (Psi h) x <= qf (Q h) x + qf (R h) u + qf (Psi h.+1) (A *m x + B *m u).
Proof.
move=> hN; rewrite (one_square _ _ _ (Psi_psd _)) -Psi_step // ler_addl.
exact: (pd_psd (hessian_pd _ (Psi_psd _))).2.
Qed.
Lemma bellman_eq h x : (h < N)%N -> let u := Gain h *m x in
  qf (Psi h) x = qf (Q h) x + qf (R h) u + qf (Psi h.+1) (A *m x + B *m u).
Proof. by move=> hN u; rewrite (one_square _ _ _ (Psi_psd _)) -Psi_step // subrr qf0 addr0. Qed.
Lemma Q_le_Psi h : (h <= N)%N -> loewner (Q h) (Psi h).
Proof.
rewrite leq_eqVlt => /orP[/eqP->|hN] x; first by rewrite Psi_last.
by rewrite (bellman_eq x hN) -addrA ler_addl (R_ge0 _ _ +: (Psi_psd _).2 _).
Qed.

(** Noise adds sigma2 times the trace of each later value matrix. *)
Section Noise.
Variables (n : nat) (p : 'I_n -> F) (w : 'I_n -> 'cV[F]_d) (sigma2 : F).
Hypotheses (p0 : forall i, 0 <= p i) (p1 : \sum_i p i = 1) (centred : \sum_i p i *: w i = 0).
Hypothesis isotropic : \sum_i p i *: (w i *m (w i)^T) = sigma2%:M.
Let later (S : nat -> 'M[F]_d) h := sigma2 * \sum_(h.+1 <= t < N.+1) \tr (S t).
Let mean u := backward N (fun h later x => qf (Q h) x + qf (R h) (u h x)
                          + \sum_i p i * later (A *m x + B *m u h x + w i)) (qf (Q N)).

Lemma mean_form S y k : sym S -> \sum_i p i * (qf S (y + w i) + k) = qf S y + sigma2 * \tr S + k.
Proof.
move=> s; have linear : \sum_i p i * dot (w i) (S *m y) = 0.
  rewrite -[RHS](dot0r (S *m y)) -centred (big_morph _ (dotDr _) (dot0r _)).
  by apply: eq_bigr => i _; rewrite dotZr dotC.
have square : \sum_i p i * qf S (w i) = sigma2 * \tr S.
  rewrite -mxtraceZ -mul_mx_scalar -isotropic mulmx_sumr raddf_sum; apply: eq_bigr => i _ /=.
  by rewrite -scalemxAr mxtraceZ mulmxA mxtrace_mulC /mxtrace big_ord1.
under eq_bigr do rewrite (qf_add _ _ s) mulr2n !mulrDr.
by rewrite !big_split /= linear square -!mulr_suml p1 !mul1r !addr0.
Qed.
Lemma later_last S : later S N = 0. Proof. by rewrite /later big_geq ?mulr0. Qed.
Lemma later_step S h : (h < N)%N -> later S h = sigma2 * \tr (S h.+1) + later S h.+1.
Proof. by move=> hN; rewrite /later big_ltn // mulrDr. Qed.

Lemma mean_linear K x :
  expected_cost N A B Q R p w (fun h y => K h *m y) x = policy_cost N A B Q R K x sigma2.
Proof.
rewrite /policy_cost /policy_value; set S := backward _ _ _.
have s h : sym (S h).
  apply: (backward_inv _ (QR N).1.1) => {}h T t.
  exact: symD (symD (QR h).1.1 (sym_cong _ (QR h).2.1)) (sym_cong _ t).
suff : forall h, (h <= N)%N -> forall x, mean (fun h y => K h *m y) h x = qf (S h) x + later S h.
  exact.
apply: backward_ind => [|h hN IH] {}x; first by rewrite later_last addr0 /mean /S !backward_last.
rewrite /mean backward_step // -/(mean _); under eq_bigr do rewrite IH.
rewrite mean_form // (later_step _ hN) [S h]backward_step // -/S !qfD !qf_cong mulmxDl mulmxA.
by rewrite !addrA.
Qed.

Lemma mean_ge u x : optimal_cost N A B Q R x sigma2 <= expected_cost N A B Q R p w u x.
Proof.
suff : forall h, (h <= N)%N -> forall x, qf (Psi h) x + later Psi h <= mean u h x by exact.
apply: backward_ind => [|h hN IH] {}x.
  by rewrite later_last addr0 Psi_last /mean backward_last.
rewrite /mean backward_step // -/(mean _) (later_step _ hN).
apply: le_trans (ler_add (bellman_le x (u h x) hN) (lexx _)) _.
rewrite -[X in X <= _]addrA ler_add2l addrA -(mean_form _ _ (Psi_psd _).1).
by apply: ler_sum => i _; apply: ler_wpmul2l.
Qed.
End Noise.

Lemma gains_attain x sigma2 :
  policy_cost N A B Q R Gain x sigma2 = optimal_cost N A B Q R x sigma2.
Proof.
rewrite /policy_cost /policy_value; set S := backward _ _ _.
have same : forall h, (h <= N)%N -> forall y, qf (S h) y = qf (Psi h) y.
  apply: backward_ind => [|h hN IH] y; first by rewrite Psi_last /S backward_last.
  by rewrite (bellman_eq y hN) [S h]backward_step // -/S !qfD !qf_cong IH mulmxDl -mulmxA.
rewrite /optimal_cost /cost_of same //; congr (_ + _ * _).
by apply: eq_big_nat => h /andP[_ hN]; apply/trace_eq/same.
Qed.

(** Ψ is at most the cost of any policy. *)
Section Bounds.
Variables (a q rho : F).
Hypotheses (Aa : norm_le A a) (Qq : forall h, norm_le (Q h) q) (rho0 : 0 < rho).
Hypothesis rhoR : forall h, loewner rho%:M (R h).

(* Play u = 0. *)
Lemma Psi_le_idle h : (h <= N)%N -> norm_le (Psi h) (q * \sum_(j < N.+1) (a ^+ 2) ^+ j).
Proof.
pose g n := \sum_(0 <= j < n) (a ^+ 2) ^+ j; have q0 := (Qq 0).1.
have g0 k n : 0 <= \sum_(k <= j < n) (a ^+ 2) ^+ j.
  by apply: sumr_ge0 => j _; apply/exprn_ge0/sqr_ge0.
have gS n : g n.+1 = 1 + a ^+ 2 * g n.
  by rewrite /g big_nat_recl // mulr_sumr; under eq_bigr do rewrite exprS.
have bound : forall h, (h <= N)%N -> forall x, qf (Psi h) x <= q * g (N - h).+1 * sq x.
  apply: backward_ind => [|{}h hN IH] x.
    by rewrite Psi_last subnn /g big_nat1 mulr1; apply: qf_le_norm.
  have := bellman_le x 0 hN; rewrite qf0 mulmx0 !addr0 gS -(subnSK hN) => k.
  move: (g _) (g0 0%N (N - h.+1).+1 : 0 <= g _) (IH (A *m x)) => t t0 next.
  by certificate (slack k +: slack next +: slack (qf_le_norm x (Qq h))
                  +: q0 ** t0 ** slack (Aa.2 x)).
move=> hN; rewrite -(big_mkord xpredT); apply: norm_psd (Psi_psd _) (q0 ** g0 _ _) _ => x.
apply: le_trans (bound h hN x) _; rewrite ler_wpmul2r ?sq_ge0 // ler_wpmul2l //.
by rewrite (@big_cat_nat _ _ _ (N - h).+1 0 N.+1) ?ltnS ?leq_subr //= ler_addl.
Qed.

Lemma gain_le h psi x : (h < N)%N -> norm_le (Psi h) psi -> sq (Gain h *m x) <= psi / rho * sq x.
Proof.
move=> hN /(qf_le_norm x); rewrite (bellman_eq x hN) mulrAC ler_pdivl_mulr //.
move: (Gain h *m x) => u k; have := rhoR h u; rewrite qf_scalar => paid.
by certificate (slack k +: slack paid +: Q_ge0 h x +: (Psi_psd h.+1).2 (A *m x + B *m u)).
Qed.

(* Play the last gain at every step. It does no worse than u = 0, so it is cheap. *)
Lemma Psi_le_contracting kappa r h : (forall h, norm_le (R h) (kappa * rho)) ->
  norm_le (A + B *m Gain N.-1) r -> r < 1 -> (h <= N)%N ->
  norm_le (Psi h) (q * (1 + kappa * a ^+ 2) / (1 - r ^+ 2)).
Proof.
move=> Rk loop r1 hN; have q0 := (Qq 0).1.
have k0 : 0 <= kappa by rewrite -(pmulr_lge0 _ rho0) (Rk 0%N).1.
have gap : 0 < 1 - r ^+ 2 by rewrite subr_gt0 expr_lt1 // loop.1.
have := divr_ge0 (q0 ** (ler01 +: k0 ** sqr_ge0 a)) (ltW gap).
have := divfK (lt0r_neq0 gap) (q * (1 + kappa * a ^+ 2)); move: (_ / _) => psi /eqP.
rewrite eq_le => /andP[_ /slack fixed] psi0; apply: norm_psd (Psi_psd _) (psi0) _.
move: h hN; apply: backward_ind => [|h hN IH] x.
  rewrite Psi_last; certificate (slack (qf_le_norm x (Qq N))
    +: (fixed +: q0 ** k0 ** sqr_ge0 a +: psi0 ** sqr_ge0 r) ** sq_ge0 x).
have N0 : (0 < N)%N by apply: leq_ltn_trans hN.
have lastN : (N.-1 < N)%N by rewrite prednK.
have := bellman_le x 0 lastN; rewrite (bellman_eq x lastN) qf0 mulmx0 !addr0 prednK // Psi_last.
have := loop.2 x; rewrite mulmxDl -mulmxA; move: (Gain _ *m x) => u shrinks better.
have := rhoR N.-1 u; rewrite qf_scalar => paid.
have cheap : rho * sq u <= q * (a ^+ 2 * sq x).
  by certificate (slack paid +: slack better +: Q_ge0 N (A *m x + B *m u)
                  +: slack (qf_le_norm (A *m x) (Qq N)) +: q0 ** slack (Aa.2 x)).
by certificate (slack (bellman_le x u hN) +: slack (IH (A *m x + B *m u))
  +: psi0 ** slack shrinks +: slack (qf_le_norm x (Qq h)) +: slack (qf_le_norm u (Rk h))
  +: k0 ** slack cheap +: fixed ** sq_ge0 x).
Qed.
End Bounds.
End Recursion.

Local Notation I := (fun _ : nat => 1%:M).

Theorem lemma_1_holds : lemma_1 F.
Proof.
split=> /= [d du N A B Q R QR h|].
  by split; [apply: Psi_psd | apply/pd_unit/(hessian_pd _ QR)/Psi_psd | apply: Psi_step].
by exists 0%N, 0%N, 0%N, 1%:M, 1%:M, I, I; hypotheses.
Qed.

Theorem optimal_control_holds : optimal_control F.
Proof.
split=> /= [d du N n A B Q R p w sigma2 x QR p0 p1 centred isotropic|].
  by split=> [K||u]; [apply: mean_linear | apply: gains_attain | apply: mean_ge].
(* The noise is ±1. *)
exists 0%N, 0%N, 0%N, 1%N, 1%:M, 1%:M, I, I, (fun _ => 2%:R^-1).
exists (fun i => if i == ord0 then 1%:M else - 1%:M), 1, 1%:M.
have halves : 2%:R^-1 + 2%:R^-1 = 1 :> F by rewrite [RHS]splitr mul1r.
rewrite !big_ord_recl !big_ord0 /= !addr0 trN trmx1 mulmxN mulNmx opprK mulmx1 scalerN subrr.
rewrite -scalerDl halves scale1r; split; first exact: unit_costs.
by split=> // _; rewrite invr_ge0 ler0n.
Qed.

Theorem proposition_6_corrected_holds : proposition_6_corrected F.
Proof.
split=> /= [d du N A B Q R a q rho QR Aa Qq rho0 rhoR h hN|].
  by split=> [|psi x]; [apply: Psi_le_idle | apply: gain_le].
by exists 0%N, 0%N, 0%N, 1%:M, 1%:M, I, I, 1, 1, 1; hypotheses.
Qed.

Theorem proposition_6_contracting_holds : proposition_6_contracting F.
Proof.
split=> /= [d du N A B Q R a q rho kappa r QR Aa Qq rho0 hR loop r1 h|].
  by apply: (Psi_le_contracting QR Aa Qq _ (fun h => (hR h).1) (fun h => (hR h).2)).
(* A = 3/2 is unstable, and its gain leaves a loop of 3/8. *)
exists 0%N, 0%N, 0%N, (3%:R / 2%:R)%:M, 1%:M, (fun _ => 3%:R%:M), (fun _ => 1%:M).
by exists (3%:R / 2%:R), 3%:R, 1, 1, (3%:R / 8%:R); numbers.
Qed.

(* The closed loop shrinks the unit ball by as much as the noise can push. *)
Theorem proposition_7_corrected_holds : proposition_7_corrected F.
Proof.
split=> /= [d du N A B Q R K x w r b e Cw Bb Cw0 small start step|].
  elim=> // h IH hN; have [loop close noise ->] := step h hN.
  have := norm_add loop (norm_mul Bb close); rewrite -addrA -mulmxDr subrKC => -[f0 shrinks].
  apply: le_trans (sq_triangle f0 Cw0 ler01 _ _) _; rewrite ?mulr1 ?expr_le1 ?(f0 +: Cw0) //.
  by apply: le_trans (shrinks _) _; rewrite ler_pimulr ?sqr_ge0 // IH // ltnW.
(* That plant, with the gain -1 for -9/8 and the noise 1/2, stays on the unit sphere. *)
exists 0%N, 0%N, 0%N, (3%:R / 2%:R)%:M, 1%:M, (fun _ => 3%:R%:M), (fun _ => 1%:M).
exists (fun _ => - 1%:M), (fun _ => 1%:M), (fun _ => (2%:R^-1)%:M), (3%:R / 8%:R), 1, 8%:R^-1, 2%:R^-1.
by numbers.
Qed.
End Control.
