! The plate of plate.h, which the Fortran programs share. Phase p reads cells(:, :, mod(p, 2)) and writes the other.
module plate
  use, intrinsic :: iso_c_binding
  implicit none
  real(c_double), parameter :: tolerance = 1d-7
  integer(c_size_t), parameter :: check_every = 100
  integer(c_size_t) :: width = 129
  real(c_double), allocatable :: cells(:, :, :)

contains

  ! The width is the program's argument, if it has one.
  subroutine start()
    character(20) :: argument
    call get_command_argument(1, argument)
    if (argument /= '') read (argument, *) width
    width = max(3_c_size_t, width)
    allocate (cells(width, width, 0:1), source=0d0)
    cells(:, 1, :) = 1
  end subroutine

  ! Writes the next values of an inner column.
  recursive subroutine relax(y, phase)
    integer(c_size_t), intent(in) :: y, phase
    integer(c_size_t) :: x, old
    old = iand(phase, 1_c_size_t)
    do concurrent (x = 2:width - 1)
      cells(x, y, 1 - old) = 0.25d0 * ((cells(x - 1, y, old) + cells(x + 1, y, old)) &
                                       + (cells(x, y - 1, old) + cells(x, y + 1, old)))
    end do
  end subroutine

  ! The largest change in a column that has just been relaxed.
  recursive real(c_double) function column_change(y)
    integer(c_size_t), intent(in) :: y
    column_change = maxval(abs(cells(:, y, 1) - cells(:, y, 0)))
  end function

  subroutine finish(phases)
    integer(c_size_t), intent(in) :: phases
    print '(i0, a, g0.17)', phases, ' phases, centre ', cells(width / 2 + 1, width / 2 + 1, iand(phases, 1_c_size_t))
    deallocate (cells)
  end subroutine
end module
