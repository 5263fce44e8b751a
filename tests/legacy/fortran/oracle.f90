! Answers questions about Fortran's formats, one a line, so that the tests need no compiler.
!
!   gfortran -fno-sign-zero oracle.f90 -o oracle
!   ./oracle < answers.txt | diff - answers.txt
!
! An answer repeats its question and goes on after " =>". Any old answer on the line is dropped.
!
!   R|format|text|    Read the field with blanks as zeros, then with blanks skipped.
!   W|format|number|  Write the number.
!   L|format|count|   Read a record of `count` values from cards whose fields name their own
!                     place, and report the values and the number of cards taken.
program oracle
  implicit none
  character(200) :: line
  character(:), allocatable :: format, text
  integer :: status, bar

  do
    read (*, '(A)', iostat=status) line
    if (status /= 0) exit
    if (index(line, ' =>') > 0) line(index(line, ' =>'):) = ''
    bar = 2 + index(line(3:), '|')
    format = line(3:bar - 1)
    text = line(bar + 1:len_trim(line) - 1)
    write (*, '(2A)', advance='no') trim(line), ' =>'
    select case (line(1:1))
    case ('R')
      call read_field('(BZ,'//format//')', text)
      call read_field('(BN,'//format//')', text)
    case ('W')
      call write_field('('//format//')', text)
    case ('L')
      call read_record('('//format//')', text)
    end select
    write (*, '()')
  end do

contains

  subroutine read_field(format, text)
    character(*), intent(in) :: format, text
    double precision :: value
    integer :: whole, status

    if (index(format, 'I') > 0) then
      read (text, format, iostat=status) whole
      value = whole
    else
      read (text, format, iostat=status) value
    end if
    if (status == 0) then
      write (*, '(ES26.17E3)', advance='no') value
    else
      write (*, '(A)', advance='no') ' error'
    end if
  end subroutine

  subroutine write_field(format, text)
    character(*), intent(in) :: format, text
    double precision :: value

    read (text, *) value
    write (*, '(A)', advance='no') ' |'
    write (*, format, advance='no') value
    write (*, '(A)', advance='no') '|'
  end subroutine

  ! Columns 4k-3 to 4k of card c hold 100c + k.
  subroutine read_record(format, text)
    character(*), intent(in) :: format, text
    double precision, allocatable :: values(:)
    integer :: count, unit, card, k

    read (text, *) count
    allocate (values(count))
    open (newunit=unit, status='scratch')
    write (unit, '(20I4.4)') ((100*card + k, k=1, 20), card=1, 99)
    rewind (unit)
    read (unit, format) values
    read (unit, '(I2)') card
    close (unit)
    write (*, '(1X,I0,*(:,1X,ES14.8))', advance='no') card - 1, values
  end subroutine

end program
