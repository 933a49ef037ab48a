! heat.f90 with OpenMP.
program heat
  use plate
  implicit none
  integer(c_size_t) :: phases = 0, y
  real(c_double) :: change
  logical :: checks

  call start()
  do while (phases < 1000000)
    checks = mod(phases + 1, check_every) == 0
    change = 0
    !$omp parallel do schedule(static) reduction(max : change)
    do y = 2, width - 1
      call relax(y, phases)
      if (checks) change = max(change, column_change(y))
    end do
    phases = phases + 1
    if (checks .and. change < tolerance) exit
  end do
  call finish(phases)
end program
