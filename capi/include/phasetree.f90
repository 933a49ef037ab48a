! phasetree for Fortran 2018. MIT or Apache-2.0.
!
! Compile this file with your program, since a .mod file serves only one compiler. phasetree.h documents each function.
! Handles are type(c_ptr), and an argument that may be null there is optional here, or takes c_null_ptr.
!
! Items count from 0, so a step over a 1-based array loops from tile%begin + 1 to tile%end.
! Steps run on several threads at once. Declare them, and all that they call, `recursive` or compile with gfortran's
! -frecursive, so that local arrays are not static.
module phasetree
  use, intrinsic :: iso_c_binding
  implicit none
  private :: from_c

  enum, bind(c)
    enumerator :: PHASETREE_OK = 0, PHASETREE_ERROR_ARGUMENT, PHASETREE_ERROR_SETTING, PHASETREE_ERROR_SYSTEM
    enumerator :: PHASETREE_ERROR_CALLBACK, PHASETREE_ERROR_MISUSE, PHASETREE_ERROR_INTERNAL
  end enum

  type, bind(c) :: phasetree_tile
    integer(c_size_t) :: begin, end, phase, worker
    type(c_ptr) :: result
  end type

  type, bind(c) :: phasetree_reduction
    integer(c_size_t) :: size
    type(c_ptr) :: identity = c_null_ptr
    type(c_funptr) :: combine
  end type

  type, bind(c) :: phasetree_reach
    integer(c_size_t) :: items, item_bytes
    integer(c_size_t) :: every = 0
    logical(c_bool) :: periodic = .false.
  end type

  abstract interface
    integer(c_int) function phasetree_step(context, tile) bind(c)
      import
      type(c_ptr), value :: context
      type(phasetree_tile), intent(in) :: tile
    end function

    integer(c_int) function phasetree_combine(context, left, right) bind(c)
      import
      type(c_ptr), value :: context, left, right
    end function

    integer(c_int) function phasetree_completion(context, phase, result) bind(c)
      import
      type(c_ptr), value :: context, result
      integer(c_size_t), value :: phase
    end function

    integer(c_int) function phasetree_member_function(context, member, index, count) bind(c)
      import
      type(c_ptr), value :: context, member
      integer(c_size_t), value :: index, count
    end function

    integer(c_int) function phasetree_barrier_completion(context) bind(c)
      import
      type(c_ptr), value :: context
    end function
  end interface

  interface
    integer(c_int) function phasetree_settings_new(settings) bind(c)
      import
      type(c_ptr), intent(out) :: settings
    end function

    subroutine phasetree_settings_free(settings) bind(c)
      import
      type(c_ptr), value :: settings
    end subroutine

    integer(c_int) function phasetree_runtime_new(settings, runtime) bind(c)
      import
      type(c_ptr), value :: settings
      type(c_ptr), intent(out) :: runtime
    end function

    integer(c_int) function phasetree_runtime_global(runtime) bind(c)
      import
      type(c_ptr), intent(out) :: runtime
    end function

    subroutine phasetree_runtime_free(runtime) bind(c)
      import
      type(c_ptr), value :: runtime
    end subroutine

    integer(c_size_t) function phasetree_runtime_workers(runtime) bind(c)
      import
      type(c_ptr), value :: runtime
    end function

    logical(c_bool) function phasetree_unpin_thread() bind(c)
      import
    end function

    integer(c_int) function phasetree_for(runtime, items, grain, step, context) bind(c)
      import
      type(c_ptr), value :: runtime, context
      integer(c_size_t), value :: items, grain
      procedure(phasetree_step) :: step
    end function

    integer(c_int) function phasetree_reduce(runtime, items, grain, step, reduction, context, result) bind(c)
      import
      type(c_ptr), value :: runtime, context, result
      integer(c_size_t), value :: items, grain
      procedure(phasetree_step) :: step
      type(phasetree_reduction), intent(in) :: reduction
    end function

    integer(c_int) function phasetree_run_phases( &
        runtime, items, grain, phases, step, reduction, completion, context, finished) bind(c)
      import
      type(c_ptr), value :: runtime, context
      integer(c_size_t), value :: items, grain, phases
      procedure(phasetree_step) :: step
      type(phasetree_reduction), intent(in), optional :: reduction
      procedure(phasetree_completion), optional :: completion
      integer(c_size_t), intent(out), optional :: finished
    end function

    integer(c_int) function phasetree_run_reach( &
        runtime, items, grain, phases, reach, step, reduction, completion, context, finished) bind(c)
      import
      type(c_ptr), value :: runtime, context
      integer(c_size_t), value :: items, grain, phases
      type(phasetree_reach), intent(in) :: reach
      procedure(phasetree_step) :: step
      type(phasetree_reduction), intent(in), optional :: reduction
      procedure(phasetree_completion), optional :: completion
      integer(c_size_t), intent(out), optional :: finished
    end function

    integer(c_int) function phasetree_team(runtime, function, context) bind(c)
      import
      type(c_ptr), value :: runtime, context
      procedure(phasetree_member_function) :: function
    end function

    integer(c_int) function phasetree_member_barrier(member, is_leader) bind(c)
      import
      type(c_ptr), value :: member
      logical(c_bool), intent(out), optional :: is_leader
    end function

    integer(c_int) function phasetree_barrier_new(count, completion, context, barrier) bind(c)
      import
      integer(c_size_t), value :: count
      procedure(phasetree_barrier_completion), optional :: completion
      type(c_ptr), value :: context
      type(c_ptr), intent(out) :: barrier
    end function

    integer(c_int) function phasetree_barrier_arrive_and_wait(barrier, is_leader) bind(c)
      import
      type(c_ptr), value :: barrier
      logical(c_bool), intent(out), optional :: is_leader
    end function

    integer(c_int) function phasetree_barrier_arrive(barrier, count, token) bind(c)
      import
      type(c_ptr), value :: barrier
      integer(c_size_t), value :: count
      type(c_ptr), intent(out), optional :: token
    end function

    integer(c_int) function phasetree_barrier_wait(barrier, token) bind(c)
      import
      type(c_ptr), value :: barrier, token
    end function

    integer(c_int) function phasetree_barrier_arrive_and_drop(barrier) bind(c)
      import
      type(c_ptr), value :: barrier
    end function

    subroutine phasetree_barrier_free(barrier) bind(c)
      import
      type(c_ptr), value :: barrier
    end subroutine

    integer(c_int) function phasetree_latch_new(count, latch) bind(c)
      import
      integer(c_size_t), value :: count
      type(c_ptr), intent(out) :: latch
    end function

    integer(c_int) function phasetree_latch_count_down(latch, count) bind(c)
      import
      type(c_ptr), value :: latch
      integer(c_size_t), value :: count
    end function

    integer(c_int) function phasetree_latch_wait(latch) bind(c)
      import
      type(c_ptr), value :: latch
    end function

    integer(c_int) function phasetree_latch_is_ready(latch, is_ready) bind(c)
      import
      type(c_ptr), value :: latch
      logical(c_bool), intent(out) :: is_ready
    end function

    subroutine phasetree_latch_free(latch) bind(c)
      import
      type(c_ptr), value :: latch
    end subroutine

    integer(c_int) function phasetree_add_double(context, left, right) bind(c)
      import
      type(c_ptr), value :: context, left, right
    end function

    integer(c_int) function phasetree_max_double(context, left, right) bind(c)
      import
      type(c_ptr), value :: context, left, right
    end function

    integer(c_int) function phasetree_min_double(context, left, right) bind(c)
      import
      type(c_ptr), value :: context, left, right
    end function
  end interface

contains

  ! Stops the program with the last error's message, unless `status` is PHASETREE_OK.
  recursive subroutine phasetree_check(status)
    integer(c_int), intent(in) :: status
    character(:), allocatable :: message
    if (status == PHASETREE_OK) return
    message = 'phasetree: ' // phasetree_last_error()
    error stop message
  end subroutine

  recursive integer(c_int) function phasetree_settings_set(settings, name, value)
    type(c_ptr), intent(in) :: settings
    character(*), intent(in) :: name, value
    interface
      integer(c_int) function c_set(settings, name, value) bind(c, name='phasetree_settings_set')
        import
        type(c_ptr), value :: settings
        character(kind=c_char), intent(in) :: name(*), value(*)
      end function
    end interface
    phasetree_settings_set = c_set(settings, trim(name) // c_null_char, trim(value) // c_null_char)
  end function

  recursive function phasetree_last_error() result(text)
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_last_error() bind(c, name='phasetree_last_error')
        import
      end function
    end interface
    call from_c(c_last_error(), text)
  end function

  recursive function phasetree_version() result(text)
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_version() bind(c, name='phasetree_version')
        import
      end function
    end interface
    call from_c(c_version(), text)
  end function

  ! It is empty if `index`, which counts from 0, is past the last.
  recursive function phasetree_runtime_warning(runtime, index) result(text)
    type(c_ptr), intent(in) :: runtime
    integer(c_size_t), intent(in) :: index
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_warning(runtime, index) bind(c, name='phasetree_runtime_warning')
        import
        type(c_ptr), value :: runtime
        integer(c_size_t), value :: index
      end function
    end interface
    call from_c(c_warning(runtime, index), text)
  end function

  recursive subroutine from_c(pointer, text)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: characters(:)
    interface
      integer(c_size_t) function c_strlen(text) bind(c, name='strlen')
        import
        type(c_ptr), value :: text
      end function
    end interface
    text = ''
    if (.not. c_associated(pointer)) return
    call c_f_pointer(pointer, characters, [c_strlen(pointer)])
    text = transfer(characters, repeat(' ', size(characters)))
  end subroutine
end module
