(* The tactic that proves a traced formula equal to its definition in Statements.v. *)
From LQR Require Export Prelude.

(** The costs over three states, with their terms in the Python's order. *)
Section Costs.
Variable F : realFieldType.
Lemma two_terms (V : zmodType) k (f : nat -> V) : \sum_(k <= h < k.+2) f h = 0 + f k + f k.+1.
Proof. by rewrite 2?big_nat_recr ?big_geq. Qed.
Lemma numpy_cost d S (x : 'cV[F]_d) s :
  cost_of 2 S x s = dot ((S 0%N)^T *m x) x + s * (0 + \tr (S 1%N) + \tr (S 2%N)).
Proof. by rewrite /cost_of two_terms /qf /dot trmx_mul trmxK mulmxA. Qed.
Lemma flint_cost d S (x : 'cV[F]_d) s :
  cost_of 2 S x s = cong (S 0%N) x 0 0 + (0 + \tr (S 1%N) + \tr (S 2%N)) * s.
Proof. by rewrite /cost_of two_terms /qf /dot mulmxA mulrC. Qed.
Lemma flint_start d m (W : 'M[F]_(d, m)) C (x : 'cV_d) :
  (straightened W C)^T *m x = invmx C *m (W^T *m x).
Proof. by rewrite trmx_mul trmxK mulmxA. Qed.
Lemma flint_total d m (W : 'M[F]_(d, m)) C Q x s T : total 2 (straightened W C) Q x s T =
  cong (Q 0%N) x 0 0 + (0 + \tr (Q 1%N) + \tr (Q 2%N)) * s
  + cong (T 0%N) (invmx C *m (W^T *m x)) 0 0 + (0 + \tr (T 1%N) + \tr (T 2%N)) * s.
Proof. by rewrite /total !flint_cost flint_start addrA. Qed.
Lemma flint_dual d m (W : 'M[F]_(d, m)) C Q x s T (r bound : F) :
  let L := straightened W C in let y := invmx C *m (W^T *m x) in
  bound <= cong (Q 0%N) x 0 0 + (0 + \tr (Q 1%N) + \tr (Q 2%N)) * s
    + cong (T 0%N) y 0 0 + (0 + \tr (T 1%N) + \tr (T 2%N)) * s - r * (x^T *m x - y^T *m y) 0 0 ->
  bound <= total 2 L Q x s T - r * (sq x - sq (L^T *m x)).
Proof.
have entry (a b : 'M[F]_1) : (a - b) 0 0 = a 0 0 - b 0 0 by rewrite !mxE.
by rewrite /= flint_total flint_start entry.
Qed.
End Costs.

(* Coq can take hours to find that two large terms differ. So compare their outlines first. *)
Ltac opened t :=
  match t with _ => let _ := match t with _ => is_var t end in eval red in t | _ => t end.
Ltac alike s t := let t := opened t in lazymatch s with
  | ?a + ?b => lazymatch t with ?c + ?d => alike a c; alike b d end
  | ?a *m ?b => lazymatch t with ?c *m ?d => alike a c; alike b d end
  | ?a *: ?b => lazymatch t with ?c *: ?d => alike a c; alike b d end
  | ?a * ?b => lazymatch t with ?c * ?d => alike a c; alike b d end
  | ?a^T => lazymatch t with ?c^T => alike a c end
  | - ?a => lazymatch t with - ?c => alike a c end
  | invmx ?a => lazymatch t with invmx ?c => alike a c end
  | row_mx ?a ?b => lazymatch t with row_mx ?c ?d => alike a c; alike b d end
  | col_mx ?a ?b => lazymatch t with col_mx ?c ?d => alike a c; alike b d end
  | minimise ?p ?q ?a => lazymatch t with minimise p q ?c => alike a c end
  | part ?a ?p ?i ?q ?j => lazymatch t with part ?c p i q j => alike a c end
  | \tr ?a => lazymatch t with \tr ?c => alike a c end
  | dot ?a ?b => lazymatch t with dot ?c ?d => alike a c; alike b d end
  | fun_of_matrix ?a _ _ => lazymatch t with fun_of_matrix ?c _ _ => alike a c end
  | norm_le ?a ?b => lazymatch t with norm_le ?c ?d => alike a c; alike b d end
  | ?a :: ?b => lazymatch t with ?c :: ?d => alike a c; alike b d end
  | (?a, ?b) => lazymatch t with (?c, ?d) => alike a c; alike b d end
  | _ => unify s t
  end.

Ltac unfolded := lazy beta iota zeta delta [
  aug block_mx cong V_tilde V_k Z_bar M_k in_C1 in_C2 Gain Psi symmetrize riccati gain
  policy_value core_form dual_form to_go least shifted price reward straightened
  backward foldr iota mkseq map nth subn subn_rec Nat.sub].
(* Unfold the definitions at N = 2, and decide their tests on d, m and h. *)
Ltac definitions := unfolded;
  try lazymatch goal with
  | H : ?d <> ?m |- context [?d == ?m] => rewrite (introF eqP H)
  | |- context [?m == ?m] => rewrite (eqxx m)
  end; change (0 < 2)%N with true; change (1 < 2)%N with true; change (2 < 2)%N with false;
  lazy iota.

Ltac identical := lazymatch goal with |- ?s = ?t => alike s t; reflexivity end.

(* A formula of `spec` may bracket its products otherwise. Descend to where the sides differ. *)
Ltac binary :=
  lazymatch goal with |- ?f ?a ?b = _ ?c ?d => refine (@f_equal2 _ _ _ f a c b d _ _) end.
Ltac unary := lazymatch goal with |- ?f ?a = _ ?c => refine (@f_equal _ _ f a c _) end.
Ltac descend :=
  lazymatch goal with |- ?s = ?t => let t := opened t in change (s = t) end;
  try lazymatch goal with |- ?s = ?a *m ?t => let t := opened t in change (s = a *m t) end;
  lazymatch goal with
  | |- ?a *m (?b *m ?c) = _ => refine (etrans (mulmxA a b c) _)
  | |- _ = ?a *m (?b *m ?c) => refine (etrans _ (esym (mulmxA a b c)))
  | |- _ *m _ = _ *m _ => binary | |- _ + _ = _ + _ => binary | |- _ *: _ = _ *: _ => binary
  | |- _ * _ = _ * _ => binary | |- dot _ _ = dot _ _ => binary
  | |- norm_le _ _ = norm_le _ _ => binary
  | |- _ :: _ = _ :: _ => binary | |- (_, _) = (_, _) => binary
  | |- _^T = _^T => unary | |- - _ = - _ => unary | |- invmx _ = invmx _ => unary
  | |- \tr _ = \tr _ => unary
  end.
Ltac rebracketed := first [identical | descend; rebracketed].
Ltac equal := definitions; rebracketed.

(* A check that the theorems need is among the facts of the path. *)
Ltac checked := definitions; match goal with
  | H : definite ?t |- definite ?s => alike s t; exact H
  | H : psd ?t |- psd ?s => alike s t; exact H
  | H : is_true (_ <= ?t) |- is_true (_ <= ?s) => alike s t; exact H
  end.

(* Which of the two steps took the branch a + b > 0. *)
Ltac took h := match goal with
  | _ : is_true (0 < ?s) |- _ => let s := opened s in lazymatch s with _ h + _ => constr:(true) end
  | _ => constr:(false) end.

Lemma dual_accepted (P : nat -> Prop) (R S T : Prop) :
  P 0%N -> P 1%N -> T -> [\/ R, S | (forall h, (h < 2)%N -> P h) /\ T].
Proof. by move=> *; apply: Or33; split=> // -[|[|]]. Qed.

(* A path accepts a bound for one of three reasons. *)
Ltac bound :=
  let first := took 0%N in let second := took 1%N in exists (nth false [:: first; second]);
  first [ apply Or31; lazymatch goal with _ : is_true (_ <= 0) |- _ => assumption end
        | apply Or32; rewrite flint_cost; checked
        | apply dual_accepted;
          [ split; [first [left; reflexivity | right; checked] | checked] ..
          | unfold dual_value; apply flint_dual; checked ] ].

Ltac agree := repeat lazymatch goal with |- _ /\ _ => split end; intros;
  lazymatch goal with
  | |- definite _ /\ _ => rewrite /minimise /part; split; [checked | identical]
  | |- accepts_member _ _ _ _ _ => split; checked
  | |- accepts_member _ _ _ _ _ /\ _ => split; [split | rewrite /accepts_ball]; checked
  | |- _ /\ by_levels _ _ _ _ _ _ _ = _ =>
      split; [assumption | rewrite /by_levels !two_terms /sq /dot; definitions; identical]
  | |- core_cost _ _ _ _ _ _ _ = _ => rewrite /core_cost flint_total; definitions; identical
  | |- _ = _ =>
      rewrite /regret ?two_terms /optimal_cost /policy_cost ?numpy_cost; equal
  | |- _ => bound
  end.
