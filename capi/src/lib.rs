//! The C interface of phasetree, over its public API.
//!
//! The doc comments of the exported items become `include/phasetree.h`, so they are written for C programmers.
//!
//! # Safety
//! Every exported function has one contract, which the header states: a pointer is null or points to a live value of
//! its type, a string ends in a zero, a handle is not freed while a call uses it, and a callback may be called with
//! its context as its type's documentation says. `SAFETY` comments call this *the header's contract*.
#![allow(clippy::missing_safety_doc, reason = "the contract above holds for every function")]

// The header has them in this order.
mod status;

mod runtime;

mod phases;
mod reach;
mod reduction;
mod team;

mod barrier;
mod latch;

mod callback;
