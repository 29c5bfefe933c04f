"""What every room needs: errors, checks on arguments, amounts of memory and safe writes."""

from .arguments import Controls, chunks, initial_state, is_column, largest, real_array, real_number
from .atomic import atomic_write, check_writable
from .errors import DerivativeError, NumericalError, SingularError, show
from .signs import sign_patterns
from .sizes import available_memory, format_size, parse_size
from .states import state_guess
from .too_large import explaining_memory, require_memory

__all__ = [
    "Controls",
    "DerivativeError",
    "NumericalError",
    "SingularError",
    "atomic_write",
    "available_memory",
    "check_writable",
    "chunks",
    "explaining_memory",
    "format_size",
    "initial_state",
    "is_column",
    "largest",
    "parse_size",
    "real_array",
    "real_number",
    "require_memory",
    "show",
    "sign_patterns",
    "state_guess",
]
