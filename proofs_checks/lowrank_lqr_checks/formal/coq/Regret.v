(* The deterministic steps of the regret analysis: Proposition 2 and Lemma 11, made explicit. *)
From LQR Require Export Control Estimate.

Section Regret.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

(* Both value matrices charge the same stage cost, so their difference telescopes. *)
Theorem proposition_2_corrected_holds : proposition_2_corrected F.
Proof.
split=> /= [d du N A B At Bt Q R x sigma2 QR|]; last first.
  exists 0%N, 0%N, 0%N, 0, 1%:M, 1%:M, 1%:M, (fun _ => 1%:M), (fun _ => 1%:M), (fun _ => 1%:M), 1.
  by hypotheses.
rewrite /policy_cost /optimal_cost /cost_of; set S := policy_value _ _ _ _ _ _.
set P := Psi _ _ _ _ _; pose D h := qf (P h) (x h) - qf (S h) (x h).
rewrite [RHS](@eq_big_nat _ _ _ 0 N _
  (fun h => D h.+1 - D h + (sigma2 * \tr (S h.+1) - sigma2 * \tr (P h.+1)))); last first.
  move=> h /andP[_ hN]; rewrite /D (bellman_eq At Bt QR (x h) hN) -/P.
  rewrite [S h]backward_step // -/(policy_value _ _ _ _ _ _) -/S !qfD !qf_cong !mulmxDl -!mulmxA.
  by polynomial.
rewrite big_split /= telescope_sumr // sumrB -!mulr_sumr !big_add1 /= /D.
rewrite [P N]backward_last [S N]backward_last.
by do 2!move: (\sum_(0 <= i < N) _) => ?; polynomial.
Qed.

(* Cauchy and Schwarz for a sum of inner products, by adding one term at a time. *)
Lemma sum_dot_le n d (v p : 'I_n -> 'cV[F]_d) a b : 0 <= a -> 0 <= b ->
  \sum_i sq (v i) <= a ^+ 2 -> \sum_i sq (p i) <= b ^+ 2 -> \sum_i `|dot (v i) (p i)| <= a * b.
Proof.
move=> a0 b0 va pb; pose bounded (s t c : F) := [/\ 0 <= s, 0 <= t & c ^+ 2 <= s * t].
suff [s0 t0 le] : bounded (\sum_i sq (v i)) (\sum_i sq (p i)) (\sum_i `|dot (v i) (p i)|).
  by apply: le_of_squares (a0 ** b0) (le_trans le _); rewrite exprMn ler_pmul.
apply: big_ind3 => [|s t c s' t' c' [s0 t0 le] [s0' t0' le']|i _].
- by split; rewrite ?expr2.
- have cross : c * c' + c * c' <= s * t' + s' * t.
    apply: le_of_squares (s0 ** t0' +: s0' ** t0) _.
    have k := slack (ler_pmul (sqr_ge0 c) (sqr_ge0 c') le le').
    by certificate (k +: k +: k +: k +: sqr_ge0 (s * t' - s' * t)).
  by split; rewrite ?addr_ge0 //; certificate (slack le +: slack le' +: slack cross).
split; rewrite ?sq_ge0 // real_normK ?num_real // dotC.
by have := cauchy_schwarz (v i) (p i) (psd1 F d); rewrite mul1mx !qf1.
Qed.

Lemma sq_sub_le n (u v : 'cV[F]_n) t : 0 <= t -> sq u <= t -> sq v <= t ->
  sq (u - v) <= (1 + 1) ^+ 2 * t.
Proof. by move=> t0 *; apply: (sq_triangle ler01 ler01 t0); rewrite ?sq_opp expr1n mul1r. Qed.

(* C2 bounds a member's error at the part of z on the subspace, and C1 at the rest. *)
Lemma member_error d du m (L : 'M[F]_(d, m)) T W (M Mk : 'M_(d, d + du)) G beta z :
  let Pa := aug du (L *m L^T) in
  orthonormal L -> pd T -> pseudo_inverse (Pa *m T *m Pa) W ->
  in_C1 M Mk (L *m L^T) G -> in_C2 M Mk (Pa *m T *m Pa) beta ->
  sq ((M - Mk) *m (Pa *m z)) <= beta * qf W z /\
  sq ((M - Mk) *m ((1%:M - Pa) *m z)) <= G ^+ 2 * sq ((1%:M - Pa) *m z).
Proof.
move=> Pa oL pT inverse [_ C1] C2; have proj := aug_projector du (basis_projector oL); split.
  have oLa := aug_basis du oL; have [_ WVW _ _] := inverse.
  have [sW VW] : sym W /\ Pa *m T *m Pa *m W = Pa.
    move: inverse; rewrite /Pa aug_outer => /(daggerP oLa pT)->.
    by split; [apply: (dagger_psd oLa pT).1 | apply: VW].
  have pV := psd_cong Pa (pd_psd pT); rewrite /cong proj.1 -/Pa in pV.
  have := @transposed _ _ _ (M - Mk) _ beta (W *m z) pV C2.1.
  by rewrite (mulmxA _ W) VW -qf_cong /cong sW WVW; apply=> w; rewrite -qf_outer qf_le_norm.
by have := C1 ((1%:M - Pa) *m z); rewrite -mulmxA (mulmxA (1%:M - _)) (complement proj).2.
Qed.

(* Δ'' is the inner product of Ψ (M + M̃) z with (M - M̃) z. Split the latter at the subspace. *)
Theorem lemma_11_corrected_holds : lemma_11_corrected F.
Proof.
split=> /= [n d du m M Mt Mk L T W S z G beta psi C Z a b geometry members Spsi MC|]; last first.
  exists 0%N, 1%N, 0%N, 0%N, (centre F + edge F), (fun _ => centre F - edge F), (fun _ => centre F).
  exists (fun _ => e1 F), (fun _ => 4%:R%:M), (fun _ => 16%:R^-1 *: weight F), (fun _ => 1%:M).
  exists (fun _ => table F 3 1 1 [:: [:: 1]; [:: 1]; [:: 1]]%N), (fun _ => 4%:R^-1).
  exists 4%:R^-1, 1, 1, 2%:R, (3%:R / 8%:R), 4%:R^-1; rewrite !big_ord1; split; first by numbers.
  by split=> [_ M [] ->|]; numbers.
move=> [psi0 Z0 a0 b0] zZ za zb; pose Pa i := aug du (L i *m (L i)^T).
pose v i := S i *m (M + Mt i) *m z i.
pose error i (y : 'cV_(d + du)) := (M - Mk i) *m y - (Mt i - Mk i) *m y.
have split_error i : qf (S i) (M *m z i) - qf (S i) (Mt i *m z i)
    = dot (v i) (error i (Pa i *m z i)) + dot (v i) (error i ((1%:M - Pa i) *m z i)).
  rewrite -dotDr /error -2!mulmxBl -mulmxDr -mulmxDl subrKC mul1mx opprB addrA subrK.
  rewrite /v -mulmxA dot_mul (Spsi i).1 !mulmxDl mulNmx mulmxBr !(dotDl, dotDr, dotNr).
  by rewrite [dot (Mt i *m _) (S i *m (M *m _))]dotC (dot_mul (S i)) (Spsi i).1 addrA subrK.
have errors i : sq (error i (Pa i *m z i)) <= (1 + 1) ^+ 2 * (beta * qf (W i) (z i)) /\
    sq (error i ((1%:M - Pa i) *m z i)) <= (1 + 1) ^+ 2 * (G i ^+ 2 * sq ((1%:M - Pa i) *m z i)).
  have [oL pT inverse] := geometry i; have [C1 C2 _] := members i M (or_introl (erefl _)).
  have [C1t C2t _] := members i (Mt i) (or_intror (erefl _)).
  have [inside outside] := member_error (z i) oL pT inverse C1 C2.
  have [insidet outsidet] := member_error (z i) oL pT inverse C1t C2t.
  split; first exact: sq_sub_le (le_trans (sq_ge0 _) inside) inside insidet.
  exact: sq_sub_le (le_trans (sq_ge0 _) outside) outside outsidet.
have two := @ler01 F +: ler01; have v0 := psi0 ** (MC.1 +: MC.1) ** Z0.
have vZ : \sum_i sq (v i) <= (psi * (C + C) * Z) ^+ 2.
  rewrite exprMn; apply: le_trans (ler_wpmul2l (sqr_ge0 _) zZ); rewrite mulr_sumr.
  apply: ler_sum => i _; have [_ _ MtC] := members i (Mt i) (or_intror (erefl _)).
  exact: (norm_mul (Spsi i).2 (norm_add MC MtC)).2.
have -> : 4%:R * psi * C * Z * (a + b)
    = psi * (C + C) * Z * ((1 + 1) * a) + psi * (C + C) * Z * ((1 + 1) * b).
  by rewrite -[4%:R]/(1 + (1 + (1 + 1))); polynomial.
under eq_bigr do rewrite split_error.
apply: le_trans (ler_sum _ (fun i _ => ler_norm_add _ _)) _; rewrite big_split /=.
apply: ler_add; [apply: sum_dot_le v0 (two ** a0) vZ _ | apply: sum_dot_le v0 (two ** b0) vZ _].
  rewrite exprMn; apply: le_trans (ler_wpmul2l (sqr_ge0 _) za); rewrite 2!mulr_sumr.
  by apply: ler_sum => i _; apply: (errors i).1.
rewrite exprMn; apply: le_trans (ler_wpmul2l (sqr_ge0 _) zb); rewrite mulr_sumr.
by apply: ler_sum => i _; apply: (errors i).2.
Qed.
End Regret.
