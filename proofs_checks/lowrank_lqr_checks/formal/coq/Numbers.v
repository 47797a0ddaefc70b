(* Decide statements about small matrices of fractions, for the examples. An expression is evaluated
   in Coq's rationals, to a table of its entries. *)
From Coq Require Import ZArith QArith Lia.
From LQR Require Export Forms.
Local Open Scope ring_scope.

Section Numbers.
Variable F : realFieldType.
Add Ring Fr : (field_ring F).

(** The integers and the rationals, in F *)
Definition of_Z z : F := (Z.to_nat z)%:R - (Z.to_nat (Z.opp z))%:R.
Lemma of_ZE z a b : z = Z.sub (Z.of_nat a) (Z.of_nat b) -> of_Z z = a%:R - b%:R.
Proof.
move=> e; apply/eqP; rewrite subr_eq addrAC eq_sym subr_eq -!natrD eqr_nat -!plusE.
by apply/eqP; lia.
Qed.
Lemma parts z : exists a b, z = Z.sub (Z.of_nat a) (Z.of_nat b).
Proof. by exists (Z.to_nat z), (Z.to_nat (Z.opp z)); lia. Qed.
Lemma of_ZD x y : of_Z (Z.add x y) = of_Z x + of_Z y.
Proof.
have [[a [b ex]] [c [d ey]]] := (parts x, parts y).
rewrite (of_ZE ex) (of_ZE ey) (@of_ZE _ (a + c) (b + d)); last by rewrite -!plusE; lia.
by rewrite !natrD opprD addrACA.
Qed.
Lemma of_ZM x y : of_Z (Z.mul x y) = of_Z x * of_Z y.
Proof.
have [[a [b ex]] [c [d ey]]] := (parts x, parts y).
rewrite (of_ZE ex) (of_ZE ey) (@of_ZE _ (a * c + b * d) (a * d + b * c)).
  by rewrite !natrD !natrM; move: (a%:R) (b%:R) (c%:R) (d%:R) => ? ? ? ?; polynomial.
by rewrite -!plusE -!multE ex ey; lia.
Qed.
Lemma of_Z_gt0 p : 0 < of_Z (Zpos p).
Proof. by rewrite /of_Z subr0 ltr0n; apply/ssrnat.ltP; lia. Qed.

Definition of_Q q := of_Z (Qnum q) / of_Z (Zpos (Qden q)).
Let den p := lt0r_neq0 (of_Z_gt0 p).
Lemma of_Q_eq p q : Qeq p q -> of_Q p = of_Q q.
Proof. by rewrite /Qeq => e; apply/eqP; rewrite eqr_div ?den // -!of_ZM e. Qed.
Lemma of_QD p q : of_Q (Qplus p q) = of_Q p + of_Q q.
Proof. by rewrite addf_div ?den // -!of_ZM -of_ZD. Qed.
Lemma of_QM p q : of_Q (Qmult p q) = of_Q p * of_Q q.
Proof. by rewrite mulf_div -!of_ZM. Qed.
Definition whole n := inject_Z (Z.of_nat n).
Lemma of_Q_nat n : of_Q (whole n) = n%:R.
Proof. by rewrite /of_Q (@of_ZE _ n 0) /= ?Z.sub_0_r // /of_Z !subr0 divr1. Qed.
Lemma of_QN q : of_Q (Qopp q) = - of_Q q.
Proof. by rewrite /of_Q -mulNr /of_Z opprB Z.opp_involutive. Qed.
Lemma of_QV q : of_Q (Qinv q) = (of_Q q)^-1.
Proof.
have [e|/Qmult_inv_r/of_Q_eq] := Qeq_dec q (whole 0).
  by rewrite (of_Q_eq (Qinv_comp _ _ e)) (of_Q_eq e) (of_Q_nat 0) invr0.
by rewrite of_QM (of_Q_nat 1) => /mulr1_eq.
Qed.
Definition sign q := Z.compare (Qnum q) Z0.
Lemma of_Q_sign q :
  match sign q return Prop with Lt => of_Q q < 0 | Eq => of_Q q = 0 | Gt => 0 < of_Q q end.
Proof.
case: q => -[|p|p] r /=; first by rewrite /of_Q /of_Z subrr mul0r.
  by rewrite divr_gt0 ?of_Z_gt0.
by rewrite -oppr_gt0 -of_QN divr_gt0 ?of_Z_gt0.
Qed.

(** Tables. `worth` and `shows` say which value a number has, and which entries a matrix. *)
Definition entry (t : seq (seq Q)) i j := nth (whole 0) (nth [::] t i) j.
Definition tab m n f := mkseq (fun i => mkseq (fun j => Qred (f i j)) n) m.
(* These evaluate s and t once, where a mention inside `tab` would do so for each entry. *)
Definition tab1 m n s f := tab m n (f (entry s)).
Definition tab2 m n s t f := tab m n (f (entry s) (entry t)).
Definition summed n f := foldr (fun k => Qplus (f k)) (whole 0) (iota 0 n).
Definition every n (p : pred nat) := all p (iota 0 n).
Definition worth (x : F) q := x = of_Q q.
Definition shows m n (A : 'M[F]_(m, n)) t := forall i j, A i j = of_Q (entry t i j).
Definition table m n den (rows : seq (seq nat)) : 'M[F]_(m, n) :=
  \matrix_(i, j) ((nth 0%N (nth [::] rows i) j)%:R / den%:R).

Lemma everyP n p (i : 'I_n) : every n p -> p i.
Proof. by move/allP; apply; rewrite mem_iota /=. Qed.
Lemma summedE n f : of_Q (summed n f) = \sum_(k < n) of_Q (f k).
Proof.
rewrite -(big_mkord xpredT (fun k => of_Q (f k))) /index_iota subn0 /summed.
by elim: (iota _ _) => [|k s IH] /=; rewrite ?big_nil ?of_Q_nat // big_cons of_QD IH.
Qed.
Lemma shows_tab m n (A : 'M[F]_(m, n)) f :
  (forall i j, A i j = of_Q (f (i : nat) (j : nat))) -> shows A (tab m n f).
Proof. by move=> e i j; rewrite /entry !nth_mkseq // (of_Q_eq (Qred_correct _)). Qed.

Section Scalars.
Variables (x y : F) (p q : Q).
Hypotheses (xp : worth x p) (yq : worth y q).
Lemma worth_nat n : worth n%:R (whole n). Proof. by rewrite /worth of_Q_nat. Qed.
Lemma worth_add : worth (x + y) (Qred (Qplus p q)).
Proof. by rewrite /worth (of_Q_eq (Qred_correct _)) of_QD xp yq. Qed.
Lemma worth_mul : worth (x * y) (Qmult p q). Proof. by rewrite /worth of_QM xp yq. Qed.
Lemma worth_opp : worth (- x) (Qopp p). Proof. by rewrite /worth of_QN xp. Qed.
Lemma worth_inv : worth x^-1 (Qinv p). Proof. by rewrite /worth of_QV xp. Qed.
Let gap := sign (Qplus q (Qopp p)).
Lemma lt_by_value : gap = Gt -> x < y.
Proof.
move=> e; have := of_Q_sign (Qplus q (Qopp p)).
by rewrite -/gap of_QD of_QN -xp -yq e subr_gt0.
Qed.
Lemma eq_by_value : Qeq_bool p q -> x = y.
Proof. by move=> /Qeq_bool_eq/of_Q_eq; rewrite xp yq. Qed.
Definition at_most := if gap is Gt then true else Qeq_bool p q.
Lemma le_by_value : at_most -> x <= y.
Proof.
by rewrite /at_most; case e: gap; [move/eq_by_value-> .. | move=> _; apply/ltW/lt_by_value].
Qed.
End Scalars.

Definition delta (i j : nat) := whole (i == j).
Definition product m n p s t :=
  tab2 m p s t (fun a b i j => summed n (fun k => Qmult (a i k) (b k j))).
Definition same m n s t :=
  every m (fun i => every n (fun j => Qeq_bool (entry s i j) (entry t i j))).

Section Matrices.
Variables (m n p : nat) (s t : seq (seq Q)).
Implicit Types A : 'M[F]_(m, n).
Ltac entries := apply: shows_tab => i j; rewrite !mxE ?(of_QD, of_QM, of_QN, of_QV, of_Q_nat).
Lemma shows_table c rows : shows (table m n c rows)
  (tab m n (fun i j => Qmult (whole (nth 0%N (nth [::] rows i) j)) (Qinv (whole c)))).
Proof. by entries. Qed.
Lemma shows_zero : shows (0 : 'M_(m, n)) (tab m n (fun _ _ => whole 0)). Proof. by entries. Qed.
Lemma shows_eye k : shows (eye F m n k) (tab m n (fun i j => delta j (i + k))).
Proof. by entries. Qed.
Lemma shows_scalar x q : worth x q ->
  shows (x%:M : 'M_n) (tab n n (fun i j => Qmult q (delta i j))).
Proof. by move=> ->; entries; rewrite mulr_natr. Qed.
Lemma shows_diag (v : 'rV_n) : shows v s ->
  shows (diag_mx v) (tab1 n n s (fun a i j => Qmult (a 0%N i) (delta i j))).
Proof. by move=> e; entries; rewrite mulr_natr e. Qed.
Lemma shows_add A B : shows A s -> shows B t ->
  shows (A + B) (tab2 m n s t (fun a b i j => Qplus (a i j) (b i j))).
Proof. by move=> a b; entries; rewrite a b. Qed.
Lemma shows_opp A : shows A s -> shows (- A) (tab1 m n s (fun a i j => Qopp (a i j))).
Proof. by move=> a; entries; rewrite a. Qed.
Lemma shows_scale x q A : worth x q -> shows A s ->
  shows (x *: A) (tab1 m n s (fun a i j => Qmult q (a i j))).
Proof. by move=> -> a; entries; rewrite a. Qed.
Lemma shows_tr A : shows A s -> shows A^T (tab1 n m s (fun a i j => a j i)).
Proof. by move=> a; entries. Qed.
Lemma shows_mul A (B : 'M_(n, p)) : shows A s -> shows B t -> shows (A *m B) (product m n p s t).
Proof.
move=> a b; apply: shows_tab => i j; rewrite mxE summedE.
by apply: eq_bigr => k _; rewrite of_QM a b.
Qed.
Lemma shows_row A (B : 'M_(m, p)) : shows A s -> shows B t -> shows (row_mx A B)
  (tab2 m (n + p) s t (fun a b i j => if (j < n)%N then a i j else b i (j - n)%N)).
Proof. by move=> a b; entries; case: splitP => k ->; rewrite ?addKn. Qed.
Lemma shows_col A (B : 'M_(p, n)) : shows A s -> shows B t -> shows (col_mx A B)
  (tab2 (m + p) n s t (fun a b i j => if (i < m)%N then a i j else b (i - m)%N j)).
Proof. by move=> a b; entries; case: splitP => k ->; rewrite ?addKn. Qed.
Lemma worth_entry A i j : shows A s -> worth (A i j) (entry s i j). Proof. exact. Qed.
Lemma worth_trace (S : 'M_n) : shows S s -> worth (\tr S) (summed n (fun i => entry s i i)).
Proof. by move=> a; rewrite /worth summedE; apply: eq_bigr. Qed.
Lemma same_by_value A B : shows A s -> shows B t -> same m n s t -> A = B.
Proof.
by move=> a b e; apply/matrixP => i j; apply: eq_by_value (a i j) (b i j) (everyP j (everyP i e)).
Qed.
End Matrices.

(** Elimination proposes an inverse, or a sum of squares. The proposal is then checked. *)
Definition eliminate n s k := let over x := Qmult x (Qinv (entry s k k)) in tab n n (fun i j =>
  if i == k then over (if j == k then whole 1 else entry s k j)
  else if j == k then Qopp (over (entry s i k))
  else Qplus (entry s i j) (Qopp (over (Qmult (entry s i k) (entry s k j))))).
Definition after n s k := foldl (eliminate n) s (iota 0 k).
Definition of_table m n t : 'M[F]_(m, n) := \matrix_(i, j) of_Q (entry t i j).
Lemma shows_of_table m n t : shows (of_table m n t) t. Proof. by move=> i j; rewrite mxE. Qed.

Lemma shows_inv n (S : 'M_n) s : shows S s ->
  same n n (product n n n s (after n s n)) (tab n n (fun i j => Qmult (whole 1) (delta i j))) ->
  shows (invmx S) (after n s n).
Proof.
move=> a /(same_by_value (shows_mul a (@shows_of_table n n _)) (shows_scalar (worth_nat 1))) e.
by rewrite -[invmx S]mulmx1 -e mulKmx ?(mulmx1_unit e).1 //; apply: shows_of_table.
Qed.

Definition is_psd n s :=
  let U := tab n n (fun i j => if (j < i)%N then whole 0 else entry (after n s i) i j) in
  let D := tab 1 n (fun _ i => Qinv (entry U i i)) in
  every n (fun i => at_most (whole 0) (entry D 0 i)) &&
  same n n s (product n n n (product n n n (tab1 n n U (fun a i j => a j i))
                                     (tab1 n n D (fun a i j => Qmult (a 0%N i) (delta i j)))) U).
Lemma psd_by_value n (S : 'M_n) s : shows S s -> is_psd n s -> psd S.
Proof.
rewrite /is_psd; move: (tab 1 n _) => D; move: (tab n n (fun i j => if _ then _ else _)) => U.
move=> a /andP[signs]; have u := @shows_of_table n n U; have v := @shows_of_table 1 n D.
move/(same_by_value a (shows_mul (shows_mul (shows_tr u) (shows_diag v)) u))->.
apply: psd_cong; split=> [|x]; first exact: tr_diag_mx.
rewrite /qf /dot mul_diag_mx mxE; apply: sumr_ge0 => i _; rewrite 2![in X in _ <= X]mxE mulrCA.
exact: (le_by_value (worth_nat 0) (v 0 i) (everyP i signs) ** sqr_ge0 _).
Qed.

(** Each property, from semi-definiteness and the signs of numbers *)
Lemma pd_by n (S : 'M[F]_n) : psd (S - (100%:R^-1)%:M) -> pd S.
Proof.
by move=> p; rewrite -(subrKC (100%:R^-1)%:M S); apply/pdD/p/pd_scalar; rewrite invr_gt0 ltr0n.
Qed.
Lemma loewner_by n (S T : 'M[F]_n) : psd (T - S) -> loewner S T.
Proof. by move=> [_ p] x; rewrite -subr_ge0 -qfN -qfD. Qed.
Lemma norm_by m n (A : 'M[F]_(m, n)) r : 0 <= r -> loewner (A^T *m A) (r * r)%:M -> norm_le A r.
Proof. by move=> r0 le; split=> // x; rewrite -qf_gram -qf_scalar. Qed.
Lemma exceeds (A : 'M[F]_1) r : r ^+ 2 * sq (1%:M : 'cV[F]_1) < sq (A *m 1%:M) -> ~ norm_le A r.
Proof. by move=> lt [_ /(_ 1%:M)]; rewrite leNgt lt. Qed.
Lemma differ m n (A B : 'M[F]_(m, n)) : 0 < \tr ((A - B)^T *m (A - B)) -> A != B.
Proof. by apply: contraTneq => ->; rewrite subrr mulmx0 mxtrace0 ltxx. Qed.
Lemma shows_eq m n (A B : 'M[F]_(m, n)) t : A = B -> shows B t -> shows A t. Proof. by move->. Qed.

(* A confidence set for the examples: d = 2, m = 1, V = diag(4, 0, 4) and G = beta = 1/4.
   The models `centre ± edge` are on the boundaries of both C1 and C2. *)
Definition centre := table 2 (2 + 1) 2 [:: [:: 1; 0; 1]]%N.
Definition edge := table 2 (2 + 1) 4 [:: [:: 1]; [:: 0; 1]]%N.
Definition weight := table (2 + 1) (2 + 1) 1 [:: [:: 4]; [::]; [:: 0; 0; 4]]%N.
End Numbers.

Ltac computed := vm_compute; reflexivity.
(* Prove `worth x ?q` or `shows A ?t`, by the outermost operation. A definition is unfolded. *)
Ltac scalar := lazymatch goal with |- @worth ?F ?x _ => lazymatch x with
  | _ + _ => eapply worth_add; scalar | _ * _ => eapply worth_mul; scalar
  | ?y ^+ 2 => eapply (@worth_mul F y y); scalar
  | - _ => eapply worth_opp; scalar | _^-1 => eapply worth_inv; scalar
  | 0 => exact (worth_nat F 0) | 1 => exact (worth_nat F 1) | ?n%:R => exact (worth_nat F n)
  | fun_of_matrix _ _ _ => eapply worth_entry; matrix | \tr _ => eapply worth_trace; matrix
  | match ?b with true => ?y | false => ?z end => let b := eval compute in b in
      lazymatch b with true => change x with y | false => change x with z end; scalar
  | _ => let y := eval red in x in change x with y; lazy beta zeta; scalar end end
with matrix := lazymatch goal with |- @shows ?F ?m ?n ?A ?t => lazymatch A with
  | _ + _ => eapply shows_add; matrix | - _ => eapply shows_opp; matrix
  | _ *m _ => eapply shows_mul; matrix | _^T => eapply shows_tr; matrix
  | _ *: _ => eapply shows_scale; [scalar | matrix] | _%:M => eapply shows_scalar; scalar
  | @row_mx _ ?a ?b ?c _ _ => eapply (@shows_row F a b c); matrix
  | @col_mx _ ?a ?b ?c _ _ => eapply (@shows_col F a c b); matrix
  | diag_mx _ => eapply shows_diag; matrix | invmx _ => eapply shows_inv; [matrix | computed]
  | 0 => eapply shows_zero | eye _ _ _ _ => eapply shows_eye | table _ _ _ _ _ => eapply shows_table
  | backward ?N _ _ ?N => eapply shows_eq; [apply backward_last | matrix]
  | backward _ _ _ _ => eapply shows_eq; [apply backward_step; reflexivity | lazy beta; matrix]
  | match ?b with true => ?B | false => ?C end => let b := eval compute in b in
      lazymatch b with true => change (@shows F m n B t) | false => change (@shows F m n C t) end;
      matrix
  | _ => let B := eval red in A in change (@shows F m n B t); lazy beta zeta; matrix end end.

(* Prove an example's hypotheses and features. What this cannot decide is left to the caller. *)
Ltac numbers := lazy beta zeta; lazymatch goal with
  | |- True => exact I
  | |- _ /\ _ => split; numbers | |- and3 _ _ _ => split; numbers
  | |- and4 _ _ _ _ => split; numbers
  | |- ~ norm_le _ _ => apply exceeds; numbers
  | |- forall h, is_true (h < 1)%N -> _ => case=> [|//] _; numbers
  | |- forall _ : 'I_1, _ => let i := fresh in intro i; rewrite ?(ord1 i); numbers
  | |- forall _, _ => intro; numbers
  | |- psd _ => eapply psd_by_value; [matrix | computed]
  | |- pd _ => apply pd_by; numbers | |- definite _ => intro; numbers
  | |- loewner _ _ => apply loewner_by; numbers | |- norm_le _ _ => apply norm_by; numbers
  | |- is_true (_ != _) => apply differ; numbers
  | |- is_true (_ <= _) => eapply le_by_value; [scalar | scalar | computed]
  | |- is_true (_ < _) => eapply lt_by_value; [scalar | scalar | computed]
  | |- _ = _ => first [ eapply same_by_value; [matrix | matrix | computed]
                      | eapply eq_by_value; [scalar | scalar | computed] ]
  | |- _ \/ _ => first [left; numbers | right; numbers]
  | |- _ => red; numbers
  end.
