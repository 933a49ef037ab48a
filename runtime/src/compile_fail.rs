//! What must not compile. Each program is tested twice, with a line that is allowed and a line that is not,
//! so that it cannot fail for another reason.

macro_rules! cases {
    ($($name:ident: $before:literal $allowed:literal | $refused:literal $after:literal;)*) => {$(
        #[doc = concat!("```no_run\n", cases!(@program $before $allowed $after), "```")]
        #[doc = concat!("```compile_fail\n", cases!(@program $before $refused $after), "```")]
        mod $name {}
    )*};
    (@program $before:literal $line:literal $after:literal) => {
        concat!(
            "#![deny(unused_must_use)]\n",
            "use phasetree::*; use std::{cell::Cell, rc::Rc, sync::{Arc, Mutex}};\n",
            "let runtime = Runtime::new().unwrap(); let mut x = vec![0; 9];\n",
            $before, " ", $line, " ", $after, "\n"
        )
    };
}

cases! {
    writing_another_tiles_data:
        "runtime.run_phases(1, |tile| {" "let _ = x[tile.index()];" | "x[tile.index()] = 1;" "});";
    writing_past_the_part:
        "runtime.phase(&mut x, |_, part| {" "part[0] = 1;" | "x[8] = 1;" "});";
    reading_what_this_phase_writes:
        "let y = x.clone(); runtime.phase(&mut x, |_, part| {" "part[0] = y[8];" | "part[0] = x[8];" "});";
    reading_the_state_around_a_run:
        "let mut x = DoubleBuffer::new(x); runtime.over(&mut x).step(|_, previous, next| {"
        "next[0] = previous[8];" | "next[0] = x[8];" "}).run_phases(1);";
    writing_the_previous_buffer:
        "runtime.over(&mut DoubleBuffer::new(x)).step(|_, previous, next| {"
        "next[0] = 1;" | "previous[0] = 1;" "}).run_phases(1);";
    keeping_a_tiles_borrow_in_a_run:
        "let kept = Mutex::new(Vec::new()); runtime.over(&mut x).step(|_, _, part| {"
        "kept.lock().unwrap().push(part[0]);" | "kept.lock().unwrap().push(part);" "}).run_phases(2);";
    returning_a_tiles_borrow_from_a_run:
        "runtime.over(&mut x).step(|_, _, part|" "part[0]" | "&mut part[0]" ").reduce(|a, _| a).run_phases(2);";
    keeping_a_tiles_borrow_into_the_next_phase:
        "let kept = runtime.phase_reduce(&mut x, |_, part| part, |a, _| a);"
        "" | "runtime.phase(&mut x, |_, _| {});" "kept[0] = 1;";
    reading_the_state_around_a_window:
        "let mut x = DoubleBuffer::new(x); runtime.over(&mut x).reach(1).step(|_, previous, next| {"
        "next[0] = previous[0];" | "next[0] = x[8];" "}).run_phases(1);";
    writing_through_a_window:
        "runtime.over(&mut DoubleBuffer::new(x)).reach(1).step(|_, mut previous, next| {"
        "next[0] = 1;" | "previous[0] = 1;" "}).run_phases(1);";
    keeping_a_window:
        "let kept = Mutex::new(Vec::new()); runtime.over(&mut DoubleBuffer::new(x)).reach(1).step(|_, previous, _| {"
        "kept.lock().unwrap().push(previous[0]);" | "kept.lock().unwrap().push(previous);" "}).run_phases(2);";
    returning_a_row_of_a_window:
        "runtime.over(&mut DoubleBuffer::new(x)).reach(1).step(|_, previous, _|"
        "previous.row(0)[0]" | "previous.row(0)" ").reduce(|a, _| a).run_phases(2);";
    reading_the_field_that_a_stage_writes_in_place:
        "runtime.over(&mut (x.clone(), x)).reach(1).stage(Writes::<0>, |_, fields, own| own[0] ="
        "fields.1[0]" | "fields.0[0]" ").run_phases(1);";
    giving_one_field_twice:
        "let mut y = x.clone(); runtime.over(&mut (&mut x," "&mut y" | "&mut x" ")).reach(1).step(|_, _, _| {}).run_phases(1);";
    writing_a_member_that_the_state_lacks:
        "runtime.over(&mut (x.clone(), x)).reach(1).stage(" "Writes::<1>" | "Writes::<2>" ", |_, _, _| {}).run_phases(1);";
    sharing_a_field_that_is_not_sync:
        "runtime.over(&mut (x, vec![" "0" | "Cell::new(0)" "; 9])).reach(1).stage(Writes::<0>, |_, _, _| {}).run_phases(1);";
    keeping_scratch:
        "let scratch = Scratch::new(&runtime, || 0); runtime.run_phases(1, |tile| { scratch.with(tile, |value|"
        "*value" | "value" "); });";
    sharing_a_value_that_is_not_sync:
        "let shared =" "Mutex::new(0);" | "Cell::new(0);" "runtime.run_phases(1, |_| drop(&shared));";
    sharing_a_value_that_is_not_sync_in_a_team:
        "let shared =" "Mutex::new(0);" | "Cell::new(0);" "runtime.team(|_| drop(&shared)).unwrap();";
    splitting_items_that_are_not_send:
        "runtime.phase(&mut [" "Arc::new(0)" | "Rc::new(0)" "], |_, _| {});";
    sharing_items_that_are_not_sync:
        "runtime.phase(&[" "Mutex::new(0)" | "Cell::new(0)" "], |_, _| {});";
    returning_a_result_that_is_not_send:
        "runtime.phase_reduce(0..9, |_, _|" "Arc::new(0)" | "Rc::new(0)" ", |a, _| a);";
    dropping_results_without_a_reduction:
        "runtime.over(&mut x).step(|_, _, _| 1)" ".reduce(|a, b| a + b)" | "" ".run_phases(1);";
    writing_another_item_in_a_loop:
        "let mut y = x.clone(); runtime.for_each(&mut x, |item| {" "*item = y[8];" | "y[8] = *item;" "});";
    walking_one_vector_twice:
        "let mut y = x.clone(); runtime.for_each([&mut x," "&mut y" | "&mut x" "], |_| {});";
    keeping_an_item_into_the_next_loop:
        "let mut kept = runtime.map(&mut x, |item| item);" "" | "runtime.for_each(&x, |_| {});" "*kept[0] = 1;";
    writing_read_only_rows:
        "runtime.for_each(" "Rows::new(&mut x, 3)" | "ReadRows::new(&x, 3)" ", |row| row[0] = 1);";
    collecting_values_that_are_not_send:
        "runtime.map(0..9, |_|" "Arc::new(0)" | "Rc::new(0)" ");";
    failing_with_an_error_that_is_not_send:
        "let _ = runtime.try_for_each(0..9, |_| Err(" "Arc::new(0)" | "Rc::new(0)" "));";
    combining_on_the_workers_with_a_value_that_is_not_sync:
        "let shared = Cell::new(0); runtime." "phase_reduce" | "phase_par_reduce" "(0..9, |_, _| 1, |a, _| a + shared.get());";
    completing_on_a_worker_with_a_value_that_is_not_sync:
        "let shared = Cell::new(0); runtime.over(&mut x).step(|_, _, _| {})." "between" | "par_between"
        "(|_, ()| std::ops::ControlFlow::Break(shared.get())).run_phases(1);";
    failing_in_a_stencil_with_an_error_that_is_not_send:
        "let _ = runtime.over(&mut x).reach(1).try_step(|_, _, _| Err::<(), _>(" "Arc::new(0)" | "Rc::new(0)" ")).run_phases(1);";
    ignoring_the_error_of_a_run:
        "runtime.over(&mut x).try_step(|_, _, _| Err::<(), u8>(1)).run_phases(1)" ".unwrap();" | ";" "";
    keeping_what_a_state_with_a_value_lent:
        "let mut x = DoubleBuffer::new(x); let mut state = WithValue::new(&mut x, 0); let ((lent, _), _) = state.lend();"
        "" | "state.advance();" "let _ = lent.len();";
    ignoring_a_token:
        "let barrier = Barrier::new(1);" "barrier.wait(barrier.arrive(1));" | "barrier.arrive(1);" "";
    waiting_twice_with_one_token:
        "let barrier = Barrier::new(1); let token = barrier.arrive(1);" "" | "barrier.wait(token);" "barrier.wait(token);";
    dropping_a_barrier_that_is_waited_at:
        "let barrier = Barrier::new(1); let token = barrier.arrive(1);" "" | "drop(barrier);" "drop(token);";
    freeing_a_latch_that_is_counted_down:
        "let latch = Latch::new(1); std::thread::scope(|scope| { scope.spawn(|| latch.count_down(1)); latch.wait();"
        "" | "drop(latch);" "});";
    arriving_twice_with_one_handle:
        "let mut handle = TreeBarrier::new(1, 2).unwrap().into_handles().remove(0); let token = handle.arrive();"
        "" | "handle.arrive_and_wait();" "token.wait();";
    sharing_a_completion_that_is_not_send:
        "let value =" "Arc::new(0);" | "Rc::new(0);"
        "let barrier = Barrier::with_completion(1, move || drop(value.clone())); runtime.team(|_| barrier.arrive_and_wait()).unwrap();";
}
