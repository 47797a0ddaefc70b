(* What every proof loads: MathComp, the statements, and three tactics. *)
From Coq Require Export Ring.
From mathcomp Require Export ssreflect ssrfun ssrbool eqtype ssrnat seq fintype bigop.
From mathcomp Require Export order ssralg ssrnum zmodp matrix.
From LQR Require Export Statements.
Export Order.TTheory GRing.Theory Num.Theory.
#[export] Set Implicit Arguments.
#[export] Unset Strict Implicit.
#[export] Unset Printing Implicit Defensive.
Open Scope ring_scope.

(* Coq's own `ring` on an abstract ordered field, so that no plugin is needed. *)
Section Operations.
Variable F : realFieldType.
Definition f0 : F := 0.
Definition f1 : F := 1.
Definition fadd (x y : F) : F := x + y.
Definition fmul (x y : F) : F := x * y.
Definition fopp (x : F) : F := - x.
Definition fsub (x y : F) : F := x - y.
Lemma field_ring : ring_theory f0 f1 fadd fmul fsub fopp eq.
Proof.
split=> //; [exact: add0r|exact: addrC|exact: addrA|exact: mul1r|exact: mulrC
            |exact: mulrA|exact: mulrDl|exact: subrr].
Qed.

(* An inequality is proved by a certificate c: a sum of products of known `slack`s. *)
Lemma le_by (a b c : F) : 0 <= c -> b = a + c -> a <= b.
Proof. by move=> c0 ->; rewrite ler_addl. Qed.
Lemma slack (a b : F) : a <= b -> 0 <= b - a. Proof. by rewrite subr_ge0. Qed.
End Operations.

Ltac quote F t := lazymatch t with
  | ?a + ?b => let a := quote F a in let b := quote F b in constr:(@fadd F a b)
  | ?a * ?b => let a := quote F a in let b := quote F b in constr:(@fmul F a b)
  | ?a ^+ 2 => let a := quote F a in constr:(@fmul F a a)
  | ?a *+ 2 => let a := quote F a in constr:(@fadd F a a)
  | - ?a => let a := quote F a in constr:(@fopp F a)
  | 0 => constr:(f0 F) | 1 => constr:(f1 F) | _ => t end.

(* Equal atoms can differ in hidden structure, which `ring` does not see through. So name them. *)
Ltac polynomial :=
  do ?[move: (qf _ _) => ?]; do ?[move: (sq _) => ?]; do ?[move: (dot _ _) => ?];
  do ?[move: (\tr _) => ?];
  lazymatch goal with F : realFieldType |- ?l = ?r =>
    let l := quote F l in let r := quote F r in change (@eq (Num.RealField.sort F) l r); ring end.
Tactic Notation "certificate" uconstr(c) := refine (@le_by _ _ _ _ c _); polynomial.
Notation "p +: q" := (addr_ge0 p q) (at level 50, left associativity, only parsing).
Notation "p ** q" := (mulr_ge0 p q) (at level 40, left associativity, only parsing).
