! Heat spreads over a plate until nothing changes any more.  heat [WIDTH]
module heat_callbacks
  use phasetree
  use plate
  implicit none

contains

  ! The items are the inner columns.
  recursive integer(c_int) function step(context, tile) bind(c)
    type(c_ptr), value :: context
    type(phasetree_tile), intent(in) :: tile
    real(c_double), pointer :: change
    integer(c_size_t) :: y
    do y = tile%begin + 2, tile%end + 1
      call relax(y, tile%phase)
      if (.not. c_associated(tile%result)) cycle
      call c_f_pointer(tile%result, change)
      change = max(change, column_change(y))
    end do
    step = 0
  end function

  integer(c_int) function has_settled(context, phase, result) bind(c)
    type(c_ptr), value :: context, result
    integer(c_size_t), value :: phase
    real(c_double), pointer :: change
    call c_f_pointer(result, change)
    has_settled = merge(1, 0, change < tolerance)
  end function
end module

program heat
  use heat_callbacks
  implicit none
  type(c_ptr) :: runtime
  type(phasetree_reduction) :: largest
  type(phasetree_reach) :: one_column
  integer(c_size_t) :: phases

  call start()
  largest = phasetree_reduction(size=c_sizeof(tolerance), combine=c_funloc(phasetree_max_double))
  one_column = phasetree_reach(items=1, item_bytes=2 * width * c_sizeof(tolerance), every=check_every)
  call phasetree_check(phasetree_runtime_new(c_null_ptr, runtime))
  call phasetree_check(phasetree_run_reach(runtime, width - 2, 0_c_size_t, 1000000_c_size_t, one_column, step, &
                                           largest, has_settled, c_null_ptr, phases))
  call phasetree_runtime_free(runtime)
  call finish(phases)
end program
