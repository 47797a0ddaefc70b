(* What is formally proved. This file has no proofs, and it is the only Coq file to trust.

   F is any ordered field, such as the reals. `A *m B` is a product, `a *: A` a multiple, `A^T` the
   transpose, `a%:M` is a·I, `2%:R` is 2, and 'cV_n holds columns. `row_mx A B` is [A B], and `h.+1`
   is h + 1. `invmx` and `/` mean something only where the inverse exists. Rows are samples. Steps
   count from 0 to N = H - 1. There is no square root: a norm appears through its upper bounds.

   A definition marked [traced: f] is proved to agree with the formula that the Python function f
   yields on symbolic matrices. One marked [contract: f] says what f is tested to do. *)
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype bigop.
From mathcomp Require Import order ssralg ssrnum zmodp matrix.
Set Implicit Arguments. Unset Strict Implicit. Unset Printing Implicit Defensive.
Local Open Scope ring_scope.

(** * The form of a statement

   A claim lists its variables, then its hypotheses, each followed by `~>`, then its conclusion.
   `proved` asks for the theorem, and for an example with no size 0 that meets all its hypotheses.
   `refuted` asks for such an example that breaks the conclusion. `featuring p` is no hypothesis:
   it asks that the example also have the property p, where zeros would meet the hypotheses too. *)

Inductive claim :=
  | Size (c : nat -> claim) | Any (T : Type) (c : T -> claim)
  | Given (hypothesis : Prop) (c : claim) | Featuring (feature : Prop) (c : claim)
  | Then (conclusion : Prop).
Notation "'sizes' x .. y , c" := (Size (fun x => .. (Size (fun y => c)) ..))
  (at level 200, x binder, right associativity).
Notation "'any' x .. y , c" := (Any (fun x => .. (Any (fun y => c)) ..))
  (at level 200, x binder, right associativity).
Notation "h ~> c" := (Given h c) (at level 99, c at level 200, right associativity).
Notation "'featuring' p , c" := (Featuring p c) (at level 200, right associativity).

Fixpoint valid c : Prop := match c with
  | Size c => forall n, valid (c n) | Any _ c => forall x, valid (c x)
  | Given h c => h -> valid c | Featuring _ c => valid c | Then p => p end.
Fixpoint example (goal : Prop -> Prop) c : Prop := match c with
  | Size c => exists n, example goal (c n.+1) | Any _ c => exists x, example goal (c x)
  | Given h c | Featuring h c => h /\ example goal c | Then p => goal p end.
Definition proved c := valid c /\ example (fun _ => True) c.
Definition refuted c := example not c.

Section Statements.
Variable F : realFieldType.
Local Notation "''M_' ( m , n )" := 'M[F]_(m, n) : type_scope.
Local Notation "''M_' n" := 'M[F]_n : type_scope.
Local Notation "''M_' ( n )" := 'M[F]_n : type_scope.
Local Notation "''cV_' n" := 'cV[F]_n : type_scope.

(** * Linear algebra *)

Definition dot n (x y : 'cV_n) : F := (x^T *m y) 0 0.
Definition sq n (x : 'cV_n) := dot x x.                                       (* ‖x‖² *)
Definition qf n (S : 'M_n) x := dot x (S *m x).                               (* xᵀSx *)
Definition cong m n (S : 'M_m) (E : 'M_(m, n)) := E^T *m S *m E.
Definition sym n (S : 'M_n) := S^T = S.
(* [contract: rigorous's is_semidefinite] *)
Definition psd n (S : 'M_n) := sym S /\ forall x, 0 <= qf S x.
Definition pd n (S : 'M_n) := sym S /\ forall x, x != 0 -> 0 < qf S x.
Definition loewner n (S T : 'M_n) := forall x, qf S x <= qf T x.              (* S ⪯ T *)
Definition orthonormal m n (L : 'M_(m, n)) := L^T *m L = 1%:M.
Definition projector n (P : 'M_n) := sym P /\ P *m P = P.
(* ‖A‖ ≤ r. [contract: spectral_norm] *)
Definition norm_le m n (A : 'M_(m, n)) r := 0 <= r /\ forall x, sq (A *m x) <= r ^+ 2 * sq x.
(* W = V†, by Penrose's four equations. [contract: spec.V_dagger] *)
Definition pseudo_inverse n (V W : 'M_n) :=
  [/\ V *m W *m V = V, W *m V *m W = W, sym (V *m W) & sym (W *m V)].
(* L spans top singular directions of the states X. [contract: spec.P_k returns such an L Lᵀ] *)
Definition principal n d m (X : 'M_(n, d)) (L : 'M_(d, m)) :=
  [/\ orthonormal L, X^T *m X *m L = L *m cong (X^T *m X) L &
      exists level, (forall y, level * sq y <= sq (X *m (L *m y))) /\
                    (forall x, L^T *m x = 0 -> sq (X *m x) <= level * sq x)].

(* The paper's Theorem 2 (Davis-Kahan). S and Sh have the eigenvectors [L L0] and [Lh Lh0]. `low` is
   at most λ_m and `high` at least λ̂_{m+1}. ‖Lh0ᵀ L‖ is the sine of the largest principal angle. *)
Definition eigen d m k (S : 'M_d) (L : 'M_(d, m)) (L0 : 'M_(d, k)) lam lam0 :=
  [/\ orthonormal (row_mx L L0), L *m L^T + L0 *m L0^T = 1%:M &
      S = L *m diag_mx lam *m L^T + L0 *m diag_mx lam0 *m L0^T].
Definition theorem_2 := proved (sizes d m k,
  any (S Sh : 'M_d) (L Lh : 'M_(d, m)) (L0 Lh0 : 'M_(d, k)) lam lam0 lamh lamh0 (low high e : F),
  eigen S L L0 lam lam0 ~> eigen Sh Lh Lh0 lamh lamh0 ~>
  (forall i, low <= lam 0 i) ~> (forall i, lamh0 0 i <= high) ~> high < low ~>
  norm_le (Sh *m L - L *m diag_mx lam) e ~> featuring Lh0^T *m L != 0 /\ e < low - high,
  Then (norm_le (Lh0^T *m L) (e / (low - high)) /\
        forall s, norm_le (L *m L^T - Lh *m Lh^T) s <-> norm_le (Lh0^T *m L) s)).

(** * Control *)

(* The sequence S with S N = final, and S h = step h (S (h + 1)) before that. *)
Definition backward T N (step : nat -> T -> T) final h := foldr step final (iota h (N - h)).

Section Control.
Variables (d du N : nat) (A : 'M_d) (B : 'M_(d, du)) (Q : nat -> 'M_d) (R : nat -> 'M_du).
Definition costs := forall h, psd (Q h) /\ pd (R h).

(* [traced: spec.riccati] *)
Definition gain h (S : 'M_d) := - (invmx (R h + B^T *m S *m B) *m (B^T *m S *m A)).
Definition riccati h (S : 'M_d) := Q h + A^T *m S *m A + A^T *m S *m B *m gain h S.
Definition symmetrize (S : 'M_d) := 2%:R^-1 *: S + (2%:R^-1 *: S)^T.
Definition Psi := backward N (fun h S => symmetrize (riccati h S)) (Q N).
Definition Gain h := gain h (Psi h.+1).

(* [traced: spec.optimal_cost, spec.policy_cost, spec.regret] *)
Definition cost_of (S : nat -> 'M_d) x sigma2 : F :=
  qf (S 0%N) x + sigma2 * \sum_(1 <= h < N.+1) \tr (S h).
Definition optimal_cost := cost_of Psi.
Definition policy_value (K : nat -> 'M_(du, d)) :=
  backward N (fun h S => Q h + cong (R h) (K h) + cong S (A + B *m K h)) (Q N).
Definition policy_cost K := cost_of (policy_value K).
Definition regret episodes K (x : nat -> 'cV_d) sigma2 : F :=
  \sum_(0 <= k < episodes) (policy_cost (K k) (x k) sigma2 - optimal_cost (x k) sigma2).

(* The mean cost of the feedback u from x, if each step's noise is w i with probability p i. *)
Definition expected_cost n (p : 'I_n -> F) (w : 'I_n -> 'cV_d) (u : nat -> 'cV_d -> 'cV_du) :=
  backward N (fun h later x => qf (Q h) x + qf (R h) (u h x)
                               + \sum_i p i * later (A *m x + B *m u h x + w i)) (qf (Q N)) 0.
End Control.

(* Lemma 1. So the gains exist, and Psi obeys the recursion without `symmetrize`. *)
Definition lemma_1 := proved (sizes d du N, any A (B : 'M_(d, du)) Q R, costs Q R ~>
  let Psi := Psi N A B Q R in
  Then (forall h, [/\ psd (Psi h), R h + B^T *m Psi h.+1 *m B \in unitmx &
                      (h < N)%N -> Psi h = riccati A B Q R h (Psi h.+1)])).

(* The formulas are the expected costs, the gains attain J*, and no feedback does better. The noise
   takes finitely many values, with mean 0 and covariance sigma2·I. *)
Definition optimal_control := proved (sizes d du N n,
  any A (B : 'M_(d, du)) Q R (p : 'I_n -> F) (w : 'I_n -> 'cV_d) sigma2 x,
  costs Q R ~> (forall i, 0 <= p i) ~> \sum_i p i = 1 ~>
  \sum_i p i *: w i = 0 ~> \sum_i p i *: (w i *m (w i)^T) = sigma2%:M ~>
  let mean u := expected_cost N A B Q R p w u x in let J := optimal_cost N A B Q R x sigma2 in
  Then [/\ forall K, mean (fun h y => K h *m y) = policy_cost N A B Q R K x sigma2,
           policy_cost N A B Q R (Gain N A B Q R) x sigma2 = J & forall u, J <= mean u]).

(* Proposition 6, corrected: bounds on Ψ and K, and a bound free of H if the last loop contracts. *)
Definition proposition_6_corrected := proved (sizes d du N,
  any A (B : 'M_(d, du)) Q R (a q rho : F),
  costs Q R ~> norm_le A a ~> (forall h, norm_le (Q h) q) ~>
  0 < rho ~> (forall h, loewner rho%:M (R h)) ~>
  Then (forall h, (h <= N)%N ->
    norm_le (Psi N A B Q R h) (q * \sum_(j < N.+1) (a ^+ 2) ^+ j) /\
    forall psi x, (h < N)%N -> norm_le (Psi N A B Q R h) psi ->
      sq (Gain N A B Q R h *m x) <= psi / rho * sq x)).
Definition proposition_6_contracting := proved (sizes d du N,
  any A (B : 'M_(d, du)) Q R (a q rho kappa r : F),
  costs Q R ~> norm_le A a ~> (forall h, norm_le (Q h) q) ~>
  0 < rho ~> (forall h, loewner rho%:M (R h) /\ norm_le (R h) (kappa * rho)) ~>
  norm_le (A + B *m Gain N A B Q R N.-1) r ~> r < 1 ~> featuring ~ norm_le A 1,
  Then (forall h, (h <= N)%N ->
    norm_le (Psi N A B Q R h) (q * (1 + kappa * a ^+ 2) / (1 - r ^+ 2)))).

(* Proposition 7, corrected: gains K near the optimal ones keep the states in the unit ball. *)
Definition proposition_7_corrected := proved (sizes d du N,
  any A (B : 'M_(d, du)) Q R (K : nat -> 'M_(du, d)) (x w : nat -> 'cV_d) (r b e Cw : F),
  norm_le B b ~> 0 <= Cw ~> r + b * e + Cw <= 1 ~> sq (x 0%N) <= 1 ~>
  (forall h, (h < N)%N ->
     [/\ norm_le (A + B *m Gain N A B Q R h) r, norm_le (K h - Gain N A B Q R h) e,
         sq (w h) <= Cw ^+ 2 & x h.+1 = (A + B *m K h) *m x h + w h]) ~>
  featuring [/\ ~ norm_le A 1, K 0%N != Gain N A B Q R 0 & sq (x N) = 1],
  Then (forall h, (h <= N)%N -> sq (x h) <= 1)).

(** * The estimate and its confidence set *)

(* [traced: spec.P_aug, spec.V_tilde, spec.V_k, spec.M_k] *)
Definition aug du d m (L : 'M_(d, m)) : 'M_(d + du, m + du) := block_mx L 0 0 1%:M.
Section Estimate.
Variables (n d du : nat) (X : 'M_(n, d)) (U : 'M_(n, du)) (P : 'M_d) (ridge : F).
Definition V_tilde := (row_mx X U)^T *m row_mx X U + ridge *: 1%:M.
Definition V_k := aug du P *m V_tilde *m aug du P.
Definition Z_bar := aug du P *m (row_mx X U)^T.
Definition M_k (X_next : 'M_(n, d)) (V_dagger : 'M_(d + du)) :=
  (V_dagger *m Z_bar *m (P *m X_next^T)^T)^T.
End Estimate.

(* [traced: spec.in_C1, spec.in_C2]. C* is the ball `norm_le M C`. [traced: spec.in_C_star_ball] *)
Definition in_C1 d du (M Mk : 'M_(d, d + du)) P G := norm_le ((M - Mk) *m (1%:M - aug du P)) G.
Definition in_C2 d du (M Mk : 'M_(d, d + du)) V beta := norm_le ((M - Mk) *m V *m (M - Mk)^T) beta.

(* Proposition 1: the set is closed. It lies in the ball, and the next theorem gives its radius. *)
Definition proposition_1 := proved (sizes d du, any (M Mk : 'M_(d, d + du)) P V (G beta C : F),
  let member M := [/\ in_C1 M Mk P G, in_C2 M Mk V beta & norm_le M C] in
  psd V ~> (forall e, 0 < e -> exists2 M', member M' & norm_le (M' - M) e) ~>
  featuring M != Mk /\ P != 1%:M, Then (member M)).

(* The second part of Proposition 7, corrected: members are close once V is large. *)
Definition proposition_7_diameter := proved (sizes d du,
  any (M M' Mk : 'M_(d, d + du)) P V (G beta lam s : F),
  projector P ~> sym V ~> 0 < lam ~> loewner (lam *: aug du P) V ~>
  in_C1 M Mk P G /\ in_C2 M Mk V beta ~> in_C1 M' Mk P G /\ in_C2 M' Mk V beta ~>
  0 <= s ~> beta / lam + G ^+ 2 <= s ^+ 2 ~> featuring M != M' /\ P != 1%:M,
  Then (norm_le (M - Mk) s /\ norm_le (M - M') (s + s))).

(* Proposition 3 as printed, V† = P Ṽ⁻¹ P, is false. *)
Definition proposition_3_printed := refuted (sizes n d du m,
  any (X : 'M_(n, d)) (U : 'M_(n, du)) (L : 'M_(d, m)) W, let P := L *m L^T in
  principal X L ~> pseudo_inverse (V_k X U P 1) W ~>
  Then (W = aug du P *m invmx (V_tilde X U 1) *m aug du P)).

Definition proposition_3_corrected := proved (sizes n d du m,
  any (X : 'M_(n, d)) (U : 'M_(n, du)) (L : 'M_(d, m)) W,
  let P := L *m L^T in let Pa := aug du P in let T := V_tilde X U 1 in let Z := Z_bar X U P in
  orthonormal L ~> pseudo_inverse (V_k X U P 1) W ~> featuring T *m Pa != Pa *m T,
  Then [/\ pseudo_inverse (Z *m Z^T + Pa) W, loewner W (invmx T), loewner W (Pa *m invmx T *m Pa) &
           W = Pa *m invmx T *m Pa <-> T *m Pa = Pa *m T]).

(* Proposition 4: V† exists, and is L (LᵀṼL)⁻¹ Lᵀ, for any basis L and any positive ridge. *)
Definition proposition_4 := proved (sizes n d du m,
  any (X : 'M_(n, d)) (U : 'M_(n, du)) (L : 'M_(d, m)) ridge, let La := aug du L in
  orthonormal L ~> 0 < ridge ~>
  Then (forall W, pseudo_inverse (V_k X U (L *m L^T) ridge) W <->
                  W = La *m invmx (cong (V_tilde X U ridge) La) *m La^T)).

(* Proposition 5. It needs only this part of Assumption 2. *)
Definition low_rank d du (A : 'M_d) (B : 'M_(d, du)) P :=
  [/\ projector P, A = P *m A *m P & B = P *m B].
Definition proposition_5 := proved (sizes d du, any A (B : 'M_(d, du)) P, let M := row_mx A B in
  low_rank A B P ~> featuring [/\ A != 0, B != 0 & P != 1%:M],
  Then [/\ M = P *m M, M = M *m aug du P & M = P *m M *m aug du P]).

(* Proposition 8 as printed is false, already for scalars and the one transition of H = k = 2. There
   P_k = P* = 1, so its first term is 0 whatever C is. The hypotheses are Assumptions 1 and 2, less
   the two constants for the gains, which always exist. *)
Definition proposition_8_printed := refuted (any (A B Q R X U W : 'M_1) Vd (r Cw noise : F),
  let M := row_mx A B in let V := V_k X U 1%:M 1 in let E := W^T *m (Z_bar X U 1%:M)^T in
  pd Q /\ pd R ~> B != 0 ~> norm_le M 1 ~> norm_le (row_mx X U) 1 ~> norm_le W Cw ~>
  norm_le (A + B *m Gain 1 A B (fun _ => Q) (fun _ => R) 0) r ~> r < 1 /\ Cw + Cw + r <= 1 ~>
  pseudo_inverse V Vd ~> norm_le (E *m Vd *m E^T) noise ~>
  Then (in_C2 M (M_k X U 1%:M (row_mx X U *m M^T + W) Vd) V (1 + noise))).

(* Corrected: add the norms, then square. W holds the noise, and Ps is P*. *)
Definition proposition_8_corrected := proved (sizes n d du m,
  any A (B : 'M_(d, du)) Ps (X W : 'M_(n, d)) U (L : 'M_(d, m)) Vd (C tilt z noise : F),
  let M := row_mx A B in let P := L *m L^T in let V := V_k X U P 1 in
  let E := P *m W^T *m (Z_bar X U P)^T in
  low_rank A B Ps ~> orthonormal L ~> pseudo_inverse V Vd ~>
  norm_le M C ~> norm_le (Ps - P) tilt ~> norm_le (row_mx X U) z ~>
  0 <= noise ~> norm_le (E *m Vd *m E^T) (noise ^+ 2) ~> featuring [/\ M != 0, P != Ps & E != 0],
  Then (in_C2 M (M_k X U P (row_mx X U *m M^T + W) Vd) V ((2%:R * C * tilt * z + C + noise) ^+ 2))).

(** * The deterministic steps of the regret analysis *)

(* Proposition 2's identity, for an episode x with the gains of M̃ = [At Bt] on the plant [A B].
   `mean` is the expectation of a form at the next state. The three terms are Δ, Δ' and Δ''. *)
Definition proposition_2_corrected := proved (sizes d du N,
  any A (B : 'M_(d, du)) At Bt Q R (x : nat -> 'cV_d) sigma2, costs Q R ~>
  let K := Gain N At Bt Q R in let S := policy_value N A B Q R K in let P := Psi N At Bt Q R in
  let next A B h := (A + B *m K h) *m x h in
  let mean T h := qf T (next A B h) + sigma2 * \tr T in
  Then (policy_cost N A B Q R K (x 0%N) sigma2 - optimal_cost N At Bt Q R (x 0%N) sigma2 =
        \sum_(0 <= h < N) ((mean (S h.+1) h - qf (S h.+1) (x h.+1))
                           + (qf (P h.+1) (x h.+1) - mean (P h.+1) h)
                           + (qf (P h.+1) (next A B h) - qf (P h.+1) (next At Bt h))))).

(* Lemma 11, explicit. At each of n steps the set holds the plant M and the model Mt. T is Ṽ,
   W is V†, and S is Ψ(Mt). Z, a and b bound the three square roots of docs/paper/errata.md. *)
Definition lemma_11_corrected := proved (sizes n d du m,
  any M (Mt Mk : 'I_n -> 'M_(d, d + du)) (L : 'I_n -> 'M_(d, m)) T W S z G (beta psi C Z a b : F),
  let P i := L i *m (L i)^T in let V i := aug du (P i) *m T i *m aug du (P i) in
  (forall i, [/\ orthonormal (L i), pd (T i) & pseudo_inverse (V i) (W i)]) ~>
  (forall i M', M' = M \/ M' = Mt i ->
     [/\ in_C1 M' (Mk i) (P i) (G i), in_C2 M' (Mk i) (V i) beta & norm_le M' C]) ~>
  (forall i, sym (S i) /\ norm_le (S i) psi) ~> norm_le M C ~>
  [/\ 0 <= psi, 0 <= Z, 0 <= a & 0 <= b] ~>
  \sum_i sq (z i) <= Z ^+ 2 ~> beta * (\sum_i qf (W i) (z i)) <= a ^+ 2 ~>
  \sum_i G i ^+ 2 * sq ((1%:M - aug du (P i)) *m z i) <= b ^+ 2 ~>
  featuring forall i, qf (S i) (Mt i *m z i) < qf (S i) (M *m z i) /\ aug du (P i) *m z i != z i,
  Then (\sum_i `|qf (S i) (M *m z i) - qf (S i) (Mt i *m z i)| <= 4%:R * psi * C * Z * (a + b))).

(** * The optimistic step, as `rigorous` checks it in m dimensions

   The theorems at the end say what an accepted step means for the d-dimensional problem, whose set
   has P = L Lᵀ, M_k = `lifted L core` and V = L^aug gram L^augᵀ.
   [contract: prove_step refuses a step that breaks a hypothesis, and reports these checks] *)

(* np.eye(r, n, k). A product with it takes r consecutive coordinates, from the k-th on. *)
Definition eye r n k : 'M_(r, n) := \matrix_(i, j) (j == (i + k)%N :> nat)%:R.
(* The d-dimensional model that a core on the basis L stands for. *)
Definition lifted d m du (L : 'M_(d, m)) (core : 'M_(m, m + du)) := L *m core *m (aug du L)^T.
(* [contract: rigorous's cholesky returns only on such an S, and then a lower triangular factor.
   The factor of a leading block is the leading block of the factor] *)
Definition definite n (S : 'M_n) := sym S -> pd S.

(* The minimum of the form W over the q variables after its first p. [traced: minimise] *)
Definition part n (W : 'M_n) p i q j := eye p n i *m W *m (eye q n j)^T.
Definition minimise n p q (W : 'M_n) :=
  part W p 0 p 0 + (part W q p p 0)^T *m - (invmx (part W q p q p) *m part W q p p 0).

Section Checker.
Variables (d m du N : nat) (L : 'M_(d, m)) (Q : nat -> 'M_d) (R : nat -> 'M_du).
Variables (x : 'cV_d) (sigma2 : F) (core : 'M_(m, m + du)).
Definition total (T : nat -> 'M_m) := cost_of N Q x sigma2 + cost_of N T (L^T *m x) sigma2.

(* [traced: rigorous's optimal_cost] *)
Definition core_form h (T : 'M_m) :=
  cong (cong (Q h.+1) L + T) core + cong (R h) (eye du (m + du) m).
Definition core_cost := total (backward N (fun h T => minimise m du (core_form h T)) 0).

(* The dual, in the variables (y, u, e). a, b and c are the multipliers of C2, C1 and C*.
   `least` is the next state's cost, minimised over its part outside L. `reward` is what the budgets
   of C1 and C* pay for that part. [traced: rigorous's _bound_holds] *)
Variables (gram : 'M_(m + du)) (beta G C : F) (a b c mu : nat -> F).
Definition reward h := if (h < N)%N then b h * G * G + c h * C * C else 0.
Definition price h := mu h + c h - reward h.+1.
Definition shifted h := Q h.+1 + price h *: 1%:M.
Definition least h := if d == m then cong (Q h.+1) L
                      else invmx (L^T *m (invmx (shifted h) *m L)) - price h *: 1%:M.
Definition dual_form h (T : 'M_m) :=
  let z := eye (m + du) (m + du + m) 0 in let e := eye m (m + du + m) (m + du) in
  cong (least h + c h *: 1%:M + T) (row_mx core 1%:M) + cong (R h) (eye du (m + du + m) m)
  + (mu h *: (e^T *m e) - a h *: cong (beta *: invmx gram) z) - (c h * C * C) *: (z^T *m z).
Definition to_go := backward N (fun h T => minimise m (m + du) (dual_form h T)) 0.
Definition dual_checks h := (d = m \/ definite (shifted h)) /\
  definite (part (dual_form h (to_go h.+1)) (m + du) m (m + du) m).
Definition dual_value := total to_go - reward 0 * (sq x - sq (L^T *m x)).
Definition accepts_bound bound := [\/ bound <= 0, bound <= cost_of N Q x sigma2 |
  (forall h, (h < N)%N -> dual_checks h) /\ bound <= dual_value].
End Checker.

(* A scalar or diagonal Q is kept as its distinct values q, from the least up. `rows i` takes the
   `count i` coordinates that have the value q i. The basis is W T. [traced: rigorous's SeenCost] *)
Section Levels.
Variables (d m n : nat) (q : nat -> F) (count : nat -> nat) (rows : forall i, 'M_(count i, d)).
Definition by_levels (W : 'M_(d, m)) (T : 'M_m) (x : 'cV_d) price :=
  let gram i := cong ((rows i *m W)^T *m (rows i *m W)) T in
  (\sum_(0 <= i < n) q i *: gram i, \sum_(0 <= i < n) q i * (count i)%:R,
   \sum_(0 <= i < n) sq (rows i *m x) * q i,
   invmx (\sum_(0 <= i < n) (q i + price)^-1 *: gram i) - price *: 1%:M).
End Levels.

(* The levels give what the checker takes from a dense Q: four values, and `definite shifted`. *)
Definition step_levels := proved (sizes d m n,
  any q count (rows : forall i, 'M_(count i, d)) (W : 'M_(d, m)) T x price,
  let Q := \sum_(0 <= i < n) q i *: ((rows i)^T *m rows i) in let L := W *m T in
  let S := Q + price *: 1%:M in
  \sum_(0 <= i < n) (rows i)^T *m rows i = 1%:M ~>
  (forall i, (i < n)%N -> [/\ q 0%N <= q i, orthonormal (rows i)^T &
                              forall j, (j < n)%N -> j != i -> rows i *m (rows j)^T = 0]) ~>
  0 < q 0%N + price ~> featuring q 0%N < q n.-1 /\ price < 0,
  Then (pd S /\ by_levels n q rows W T x price =
                (cong Q L, \tr Q, qf Q x, invmx (L^T *m (invmx S *m L)) - price *: 1%:M))).

(* The model's basis has k columns after the estimate's m. [traced: rigorous's violated_sets] *)
Definition accepts_ball p q (model : 'M_(p, q)) (C : F) := psd (C ^+ 2 *: 1%:M - model *m model^T).
Definition accepts_member m k du (model : 'M_(m + k, m + k + du)) (core : 'M_(m, m + du)) gram
    (beta G : F) :=
  let columns q j := model *m (eye q (m + k + du) j)^T in
  let along := row_mx (columns m 0%N) (columns du (m + k)%N) - (eye m (m + k) 0)^T *m core in
  psd (G ^+ 2 *: 1%:M - columns k m *m (columns k m)^T) /\
  psd (beta *: 1%:M - along *m gram *m along^T).

(* The checker's L is its basis W, made exactly orthonormal with a Cholesky factor of WᵀW.
   The value straightens the model's basis [W W'], and the bound only W. Both get the same L. *)
Definition straightened d m (W : 'M_(d, m)) (factor : 'M_m) := W *m (invmx factor)^T.
Definition step_basis := proved (sizes d m k, any (W : 'M_(d, m)) (W' : 'M_(d, k)) f g h,
  let both := row_mx W W' in let factor := block_mx f 0 g h in
  let basis := straightened both factor in let L := straightened W f in
  pd (both^T *m both) ~> factor *m factor^T = both^T *m both ~> featuring g != 0,
  Then [/\ orthonormal basis, orthonormal L & basis *m (eye m (m + k) 0)^T = L]).

(* An accepted model is in C1 ∩ C2, and in C* if the set has one. *)
Definition step_member := proved (sizes d m k du,
  any (basis : 'M_(d, m + k)) model (core : 'M_(m, m + du)) gram (beta G C : F),
  let L := basis *m (eye m (m + k) 0)^T in let M := lifted basis model in
  orthonormal basis ~> pd gram ~> [/\ 0 <= beta, 0 <= G & 0 <= C] ~>
  accepts_member model core gram beta G ~>
  featuring [/\ accepts_ball model C, M *m aug du (L *m L^T) != M & M *m aug du L != L *m core],
  Then [/\ in_C1 M (lifted L core) (L *m L^T) G,
           in_C2 M (lifted L core) (cong gram (aug du L)^T) beta &
           accepts_ball model C -> norm_le M C]).

(* The recursion on a model's core gives its J*. *)
Definition step_value := proved (sizes d m du N,
  any (L : 'M_(d, m)) (core : 'M_(m, m + du)) A B Q R x sigma2,
  orthonormal L ~> costs Q R ~> row_mx A B = lifted L core ~>
  Then (core_cost N L Q R x sigma2 core = optimal_cost N A B Q R x sigma2)).

(* No member of the set costs less than an accepted bound. Without C*, every c h must be 0.
   `mu` may be 0 at any step, so nothing rests on how the checker decides that a + b > 0. *)
Definition step_bound := proved (sizes d m du N,
  any (L : 'M_(d, m)) (core : 'M_(m, m + du)) gram A B Q R x a b c mu (sigma2 beta G C bound : F),
  let M := row_mx A B in
  orthonormal L ~> pd gram ~> costs Q R ~> 0 <= sigma2 ~>
  (forall h, [/\ 0 <= a h, 0 <= b h, 0 <= c h & mu h = a h * b h / (a h + b h) \/ mu h = 0]) ~>
  in_C1 M (lifted L core) (L *m L^T) G ~> in_C2 M (lifted L core) (cong gram (aug du L)^T) beta ~>
  norm_le M C \/ (forall h, c h = 0) ~>
  accepts_bound N L Q R x sigma2 core gram beta G C a b c mu bound ~>
  featuring [/\ cost_of N Q x sigma2 < bound, M != lifted L core, L *m L^T *m x != x & 0 < c 0%N],
  Then (bound <= optimal_cost N A B Q R x sigma2)).
End Statements.
