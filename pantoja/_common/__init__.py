"""What every room needs: errors, checks on arguments, amounts of memory and safe writes."""

from .arguments import Controls, chunks, initial_state, largest, real_array, real_number
from .atomic import atomic_write, check_writable
from .errors import DerivativeError, NumericalError, SingularError, show
from .signs import sign_patterns
from .sizes import available_memory, format_size, parse_size
from .states import state_guess

__all__ = [
    "Controls",
    "DerivativeError",
    "NumericalError",
    "SingularError",
    "atomic_write",
    "available_memory",
    "check_writable",
    "chunks",
    "format_size",
    "initial_state",
    "largest",
    "parse_size",
    "real_array",
    "real_number",
    "show",
    "sign_patterns",
    "state_guess",
]
