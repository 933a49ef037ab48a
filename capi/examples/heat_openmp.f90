! heat.f90 with OpenMP.
program heat
  use plate
  implicit none
  integer(c_size_t) :: phases = 0, y
  real(c_double) :: change = 1

  call start()
  do while (change >= tolerance .and. phases < 1000000)
    change = 0
    !$omp parallel do schedule(static) reduction(max : change)
    do y = 2, width - 1
      change = max(change, relax(y, phases))
    end do
    phases = phases + 1
  end do
  call finish(phases)
end program
