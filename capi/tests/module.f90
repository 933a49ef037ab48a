! The Fortran module: each kind of argument reaches C as it should.
module callbacks
  use phasetree
  implicit none
  integer(c_size_t), parameter :: zero = 0, one = 1, items = 100
  integer :: visits(items) = 0

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (.not. holds) error stop what
  end subroutine

  recursive integer(c_int) function visit(context, tile) bind(c)
    type(c_ptr), value :: context
    type(phasetree_tile), intent(in) :: tile
    real(c_double), pointer :: count
    visits(tile%begin + 1:tile%end) = visits(tile%begin + 1:tile%end) + 1
    visit = 0
    if (.not. c_associated(tile%result)) return
    call c_f_pointer(tile%result, count)
    count = real(tile%end - tile%begin, c_double)
  end function

  recursive integer(c_int) function meet(context, member, index, count) bind(c)
    type(c_ptr), value :: context, member
    integer(c_size_t), value :: index, count
    visits(index + 1) = 0
    meet = phasetree_member_barrier(member)
    if (any(visits(1:count) /= 0)) meet = 1
  end function
end module

program test_module
  use callbacks
  implicit none
  type(c_ptr) :: settings, runtime, barrier, token, latch
  type(phasetree_reduction) :: adding
  real(c_double), target :: total
  integer(c_size_t) :: phases
  logical(c_bool) :: flag

  call phasetree_check(phasetree_settings_new(settings))
  call expect(phasetree_settings_set(settings, 'threads', 'many') == PHASETREE_ERROR_SETTING, 'a bad setting')
  call expect(index(phasetree_last_error(), 'found `many`') > 0, 'its message')
  call phasetree_check(phasetree_settings_set(settings, 'threads  ', '3'))
  call phasetree_check(phasetree_runtime_new(settings, runtime))
  call phasetree_settings_free(settings)
  call expect(phasetree_runtime_workers(runtime) == 3, 'the workers')
  call expect(phasetree_runtime_warning(runtime, zero) == '', 'no warning')

  adding = phasetree_reduction(size=c_sizeof(total), combine=c_funloc(phasetree_add_double))
  call phasetree_check(phasetree_for(runtime, items, zero, visit, c_null_ptr))
  call phasetree_check(phasetree_reduce(runtime, items, one, visit, adding, c_null_ptr, c_loc(total)))
  call phasetree_check(phasetree_run_phases(runtime, items, zero, 3 * one, visit, context=c_null_ptr))
  call phasetree_check(phasetree_run_reach(runtime, items, zero, 5 * one, phasetree_reach(items=1, item_bytes=4), visit, &
                                           context=c_null_ptr, finished=phases))
  call expect(nint(total) == items .and. phases == 5 .and. all(visits == 10), 'the loops')
  call phasetree_check(phasetree_team(runtime, meet, c_null_ptr))
  call phasetree_runtime_free(runtime)

  call phasetree_check(phasetree_barrier_new(2 * one, context=c_null_ptr, barrier=barrier))
  call phasetree_check(phasetree_barrier_arrive(barrier, one, token))
  call phasetree_check(phasetree_barrier_arrive_and_wait(barrier, flag))
  call phasetree_check(phasetree_barrier_wait(barrier, token))
  call phasetree_barrier_free(barrier)
  call expect(logical(flag), 'the last arrival leads')

  call phasetree_check(phasetree_latch_new(one, latch))
  call phasetree_check(phasetree_latch_is_ready(latch, flag))
  call expect(logical(.not. flag), 'the latch is closed')
  call phasetree_check(phasetree_latch_count_down(latch, one))
  call phasetree_check(phasetree_latch_wait(latch))
  call phasetree_latch_free(latch)
end program
