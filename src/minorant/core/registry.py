"""Methods as small named values, and the registry through which every caller finds them."""

import dataclasses
import functools
import importlib
import inspect
import math
import numbers
import pkgutil
import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Any, ClassVar, Literal, TypeVar, get_args

from minorant.core.errors import InputError, brief, did_you_mean

Stage = Literal["discretize", "reduce", "relax", "recover"]
#: The stages that take one method each. A route may hold any number of reductions.
STAGES: tuple[Stage, ...] = ("discretize", "relax", "recover")

_registry: dict[Stage, dict[str, type["Method"]]] = {stage: {} for stage in get_args(Stage)}


@dataclasses.dataclass(frozen=True)
class Method:
    """A frozen dataclass whose fields are its options. `str` gives it as a file would spell it."""

    name: ClassVar[str]
    stage: ClassVar[Stage]
    #: With no method named, the first that applies is chosen, in increasing rank. None: never.
    rank: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, convert = getattr(self, field.name), field.metadata.get("convert")
            words = field.metadata.get("words", ())
            if not field.metadata or value is None or (isinstance(value, str) and value in words):
                continue
            try:
                if convert is None:
                    raise ValueError("")
                object.__setattr__(self, field.name, convert(value))
            except ValueError as error:
                allowed = " or ".join(filter(None, [str(error), *words]))
                raise InputError(
                    f"the option {field.name} of {self.name} cannot be {brief(value)}",
                    f"Give {allowed}.",
                    about=field.name,
                ) from None

    def __str__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        options = ", ".join(f"{name} = {value}" for name, value in values if value is not None)
        return f"{self.name}({options})" if options else self.name

    @classmethod
    def options(cls) -> Mapping[str, tuple[str, ...]]:
        """Each option's name, with the bare words that it accepts."""
        return {field.name: field.metadata.get("words", ()) for field in dataclasses.fields(cls)}

    @classmethod
    def summary(cls) -> str:
        return (cls.__doc__ or "").strip().partition("\n")[0]


def option(
    default: Any = None, convert: Callable[[Any], Any] | None = None, words: tuple[str, ...] = ()
) -> Any:
    """Declare an option of a method.

    Args:
        default: Its value when it is left out.
        convert: Cleans a value, or raises `ValueError("what is wanted")`.
        words: The bare words that it accepts.

    Returns:
        A dataclass field.

    Example:
        >>> from minorant import extend
        >>> extend.option(2, extend.whole(1, 9)).default
        2
    """
    return dataclasses.field(default=default, metadata={"convert": convert, "words": words})


def _real(value: Any) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Real) or getattr(value, "is_number", False)
    ):
        return math.nan
    try:
        return float(value)
    except (TypeError, OverflowError):
        return math.nan


def whole(least: int, most: int = 10**9) -> Callable[[Any], int]:
    """The check of an option that is a whole number.

    Args:
        least: The least number allowed.
        most: The greatest.

    Returns:
        A `convert` for `option`.

    Example:
        >>> from minorant import extend
        >>> extend.whole(1, 9)(3.0)
        3
    """

    def convert(value: Any) -> int:
        number = _real(value)
        if not (least <= number <= most and number.is_integer()):
            raise ValueError(f"a whole number from {least} to {most}")
        return int(number)

    return convert


def positive(value: Any) -> float:
    """The check of an option that is a positive number, as a `convert` for `option`.

    Args:
        value: What the user gave.

    Returns:
        The number.

    Example:
        >>> from minorant import extend
        >>> extend.positive(0.5)
        0.5
    """
    number = _real(value)
    if not 1e-30 <= number <= 1e30:
        raise ValueError("a positive number between 1e-30 and 1e30")
    return int(number) if number.is_integer() and number < 1e15 else number


def counts(value: Any) -> int | tuple[int, ...]:
    """One count for all axes, or one for each."""
    if isinstance(value, tuple | list) and value:
        each = tuple(map(whole(1), value))
        return each if len(each) > 1 else each[0]
    return whole(1)(value)


def per_axis(count: int | tuple[int, ...], dimension: int, name: str) -> tuple[int, ...]:
    """Spell out an option made by `counts`."""
    if isinstance(count, int):
        return (count,) * dimension
    if len(count) != dimension:
        raise InputError(
            f"{name} has {len(count)} entries, but the domain has dimension {dimension}",
            "Give one number, or one for each axis.",
        )
    return count


M = TypeVar("M", bound=type[Method])


def register(method: M) -> M:
    """Make a method's name work in files, on the command line and in comparisons.

    Args:
        method: The class of a relaxation, a reduction, a discretization or a recovery rule.

    Returns:
        The same class, so that this serves as a decorator.

    Example:
        >>> from minorant import extend
        >>> extend.register(mn.moment) is mn.moment
        True
    """
    if not (isinstance(method, type) and issubclass(method, Method) and hasattr(method, "stage")):
        raise InputError(
            f"{brief(method)} is not a method",
            "Derive it from Relaxation, Reduction, Discretization or Recovery.",
        )
    if not (isinstance(name := getattr(method, "name", None), str) and name.isidentifier()):
        raise InputError(f"{method.__name__} has no name", 'Give it one, as in name = "mine".')
    options = [k for k, t in inspect.get_annotations(method).items() if "ClassVar" not in str(t)]
    if options and "__dataclass_fields__" not in vars(method):
        raise InputError(
            f"the option {options[0]} of {name} is not a dataclass field",
            "Put @dataclass(frozen=True) below @register.",
        )
    if not method.__module__.startswith("minorant."):
        _load_builtin()  # so that a clash is the newcomer's error
    taken = _registry[method.stage].get(method.name, method)
    if taken.__module__ != method.__module__:  # the same module may be run again, as in a notebook
        raise InputError(
            f'the name "{method.name}" is already taken by {taken.__module__}',
            "Choose another name.",
        )
    _registry[method.stage][method.name] = method
    return method


def import_all(package: str, wanted: Callable[[str], bool] = lambda name: True) -> None:
    """Import the modules of a package whose last names are `wanted`, so that decorators run."""
    path = importlib.import_module(package).__path__
    for module in pkgutil.walk_packages(path, f"{package}."):
        if wanted(module.name.rpartition(".")[2]):
            importlib.import_module(module.name)


def _load_builtin() -> None:
    # A method's plot needs Matplotlib, and its side for external solvers CVXPY. Both are slow to
    # import, and neither registers anything that a solve needs.
    for package in ("model", "forms", "discretize", "proof", "reductions", "methods"):
        import_all(f"minorant.{package}", lambda name: name not in ("plot", "external"))


@functools.cache
def load() -> None:
    """Register what is built in, and then what installed packages offer as entry points."""
    _load_builtin()
    for entry in entry_points(group="minorant.methods"):
        try:
            found = entry.load()
            if isinstance(found, type) and issubclass(found, Method):
                register(found)
        except Exception as error:  # another package's fault must not stop every solve
            warnings.warn(f"could not load the method {entry.value}: {error}", stacklevel=2)


def registered(stage: Stage) -> list[Any]:
    """The method classes of a stage, the automatic choices first."""
    load()
    return sorted(_registry[stage].values(), key=lambda m: (m.rank is None, m.rank, m.name))


def find(stage: Stage, name: str) -> type[Method]:
    known = {method.name: method for method in registered(stage)}
    if found := known.get(name) or known.get(name.lower()):
        return found
    elsewhere = "".join(f'It belongs after "{s}". ' for s in _registry if name in _registry[s])
    raise InputError(
        f'there is no {stage} method "{name}"',
        f"{elsewhere or did_you_mean(name, known)}Choose from {', '.join(sorted(known))}.",
    )
