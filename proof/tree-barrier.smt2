; The tree barrier with release down the tree, for any number of threads and any binary tree.
;
; Each thread owns a node. In a call it waits for its children's `sense`, raises its own and counts up its
; `version`, waits for its own to be lowered (the root lowers its own), and lowers its children's.
;
;   Property 1: where `sense` is raised, it is raised in the whole subtree.
;   Property 2: a call that returns has passed through a state in which all versions were equal.
;
; Both follow from `invariant`, which holds at the start and is kept by every step of every thread. Each
; check prints the answer that it must have, and then Z3's. `proof/check` compares them.

(declare-sort Node 0)
(declare-const root Node)
(declare-fun left (Node Node) Bool)   ; parent, child
(declare-fun right (Node Node) Bool)
(declare-fun below (Node Node) Bool)  ; the first is in the subtree of the second
(define-fun child ((p Node) (c Node)) Bool (or (left p c) (right p c)))

; Facts that hold in every finite binary tree.
(assert (forall ((p Node) (a Node) (b Node))
  (and (=> (and (left p a) (left p b)) (= a b))
       (=> (and (right p a) (right p b)) (= a b))
       (not (and (left p a) (right p a)))
       (=> (and (child a p) (child b p)) (= a b)))))
(assert (forall ((n Node)) (and (below n n) (below n root) (not (child n root)))))
(assert (forall ((a Node) (b Node) (c Node)) (=> (and (below a b) (below b c)) (below a c))))
(assert (forall ((a Node) (b Node)) (=> (and (below a b) (below b a)) (= a b))))
(assert (forall ((p Node) (c Node)) (=> (child p c) (and (below c p) (distinct c p)))))
(assert (forall ((p Node) (c Node) (a Node)) (=> (and (child p c) (below c a) (distinct c a)) (below p a))))
; The node whose thread takes a step. It can be any node, and its subtree is itself and its children's.
(declare-const me Node)
(declare-const my-left Node)
(declare-const my-right Node)
(assert (forall ((m Node))
  (=> (below m me)
      (or (= m me) (and (left me my-left) (below m my-left)) (and (right me my-right) (below m my-right))))))

; The state before and after one step. `Place` is the statement that a thread runs next.
(declare-datatype Time ((now) (next)))
(declare-datatype Place
  ((outside) (await-left) (await-right) (raise) (lower-if-root) (await-own) (lower-left) (lower-right)))
(declare-fun place (Time Node) Place)
(declare-fun sense (Time Node) Bool)
(declare-fun version (Time Node) Int)
; A record, which no step reads: the node's current call has seen all versions equal.
(declare-fun witnessed (Time Node) Bool)

(define-fun at ((t Time) (n Node) (p Place)) Bool (= (place t n) p))
(define-fun all-equal ((t Time)) Bool (forall ((n Node)) (= (version t n) (version t root))))

(define-fun initial () Bool
  (forall ((n Node)) (and (at now n outside) (not (sense now n)) (= (version now n) 0))))

; `proof/check` makes a broken barrier by changing one of these to false.
(define-fun waits-for-its-right-child () Bool true)
(define-fun waits-to-be-released () Bool true)

; One step of the thread of `me`. A wait that would go on spinning changes nothing, so it is no step.
(declare-const all-equal-next Bool)
(define-fun goes ((from Place) (to Place)) Bool (and (at now me from) (at next me to)))
(define-fun step () Bool (and
  (= all-equal-next (all-equal next))
  (or (goes outside await-left)
      (and (goes await-left await-right) (forall ((c Node)) (=> (left me c) (sense now c))))
      (and (goes await-right raise)
           (=> waits-for-its-right-child (forall ((c Node)) (=> (right me c) (sense now c)))))
      (goes raise lower-if-root)
      (goes lower-if-root await-own)
      (and (goes await-own lower-left) (=> waits-to-be-released (not (sense now me))))
      (goes lower-left lower-right)
      (goes lower-right outside))
  (forall ((n Node)) (and
    (=> (distinct n me) (= (place next n) (place now n)))
    (= (sense next n)
       (ite (and (= n me) (at now me raise)) true
       (ite (or (and (= n me root) (at now me lower-if-root))
                (and (left me n) (at now me lower-left))
                (and (right me n) (at now me lower-right))) false
            (sense now n))))
    (= (version next n) (ite (and (= n me) (at now me raise)) (+ (version now n) 1) (version now n)))
    (= (witnessed next n)
       (or all-equal-next (and (witnessed now n) (not (and (= n me) (at now me outside))))))))))

(define-fun property-1 ((t Time)) Bool
  (forall ((n Node) (m Node)) (=> (and (sense t n) (below m n)) (sense t m))))
(define-fun property-2 ((t Time)) Bool
  (forall ((n Node)) (=> (at t n lower-right) (witnessed t n))))

(define-fun arrived ((t Time) (n Node)) Bool (or (at t n lower-if-root) (at t n await-own)))
(define-fun released ((t Time) (n Node)) Bool
  (or (and (arrived t n) (or (= n root) (not (sense t n)))) (at t n lower-left) (at t n lower-right)))
; The parent has arrived for its child and has yet to release it.
(define-fun holds ((t Time) (p Node) (c Node)) Bool
  (or (and (child p c) (or (arrived t p) (at t p lower-left))) (and (right p c) (at t p lower-right))))

(define-fun invariant ((t Time)) Bool (and
  (property-1 t)
  (= (sense t root) (at t root lower-if-root))
  (forall ((n Node)) (=> (sense t n) (arrived t n)))
  ; A child that its parent has waited for stays raised until that parent lowers it.
  (forall ((p Node) (c Node))
    (=> (or (holds t p c) (and (child p c) (at t p raise)) (and (left p c) (at t p await-right))) (sense t c)))
  ; A child is one version ahead from its own arrival until its parent's.
  (forall ((p Node) (c Node))
    (=> (child p c) (= (version t c) (+ (version t p) (ite (and (sense t c) (not (holds t p c))) 1 0)))))
  (forall ((n Node) (m Node)) (=> (and (sense t n) (below m n)) (= (version t m) (version t n))))
  ; The root's arrival is the state that every call witnesses.
  (forall ((n Node)) (=> (released t n) (witnessed t n)))
  (forall ((p Node) (c Node) (m Node)) (=> (and (released t p) (holds t p c) (below m c)) (witnessed t m)))))

(push)
(echo "unsat: the invariant holds at the start")
(assert (and initial (not (invariant now))))
(check-sat)
(pop)

(push)
(echo "unsat: every step keeps the invariant")
(assert (and (invariant now) step (not (invariant next))))
(check-sat)
(pop)

(push)
(echo "unsat: the invariant implies both properties")
(assert (and (invariant now) (not (and (property-1 now) (property-2 now)))))
(check-sat)
(pop)

(push)
(echo "sat: the assumptions allow a tree of three levels in which a call returns")
(declare-const a Node)
(declare-const b Node)
(assert (and (left root a) (right root me) (left me b) (invariant now) step (at now me lower-right)))
(check-sat)
(pop)
