"""rdata's parser, held to the limits of size."""

from collections.abc import Sequence
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo
from rdata.parser._xdr import ParserXDR

from theory._numerics.errors import RefusalError
from validate._reading._limits import check_cells

MOST_OBJECTS = 2_000_000


class _Parser(ParserXDR):
    """Counts what a file declares before it is made: R stores 1:1e9 in a few bytes."""

    objects = cells = 0

    def _spend(self, objects: int) -> None:
        self.objects += max(objects, 0)
        if self.objects > MOST_OBJECTS:
            raise RefusalError(
                f"the R file holds more than {MOST_OBJECTS:,} texts and other objects: save the "
                "table alone, or as CSV"
            )

    def _next_length(self) -> int:
        length = self.parse_int()
        self.file.seek(-4, 1)
        return length

    def _parse_array(self, dtype: Any) -> Any:
        length = self._next_length()
        self.cells += length if length >= 0 else 2**31  # -1 announces a longer vector
        check_cells(self.cells)
        return super()._parse_array(dtype)

    def _parse_vector_value(self, *references: Any, **named: Any) -> list[RObject]:
        length = self._next_length()
        self._spend(length)
        self.objects -= max(length, 0)  # each is counted again as it is read
        return super()._parse_vector_value(*references, **named)

    def _parse_bytecode(
        self, reference_list: Any, bytecode_rep_list: Any = None
    ) -> tuple[RObject, Sequence[RObject]]:
        if bytecode_rep_list is None:
            self._spend(self._next_length())
        return super()._parse_bytecode(reference_list, bytecode_rep_list)

    def parse_R_object(self, *references: Any, **named: Any) -> RObject:
        self._spend(1)
        return super().parse_R_object(*references, **named)

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        if hasattr(state.value, "dtype"):  # a sequence: its length, start and step
            self.cells += abs(int(state.value[0]))
            check_cells(self.cells)
        else:
            self._spend(len(state.value[0].value) * _is_deferred(info))
        return super().expand_altrep_to_object(info, state)


def _is_deferred(info: RObject) -> bool:
    """Say whether a vector of numbers stands for as many texts."""
    name = info.value[0]
    return (name.referenced_object or name).value.value == b"deferred_string"


def parse(data: bytes) -> RObject:
    """Return the object that some bytes of R's XDR form hold."""
    parser = _Parser(
        memoryview(data), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
    )
    try:
        parsed = parser.parse_all().object
        parser.check_complete()
    except RefusalError:
        raise
    except (ValueError, IndexError, AssertionError):
        raise ValueError("the R file is damaged or cut short") from None
    except (KeyError, NotImplementedError, RecursionError):
        raise ValueError(
            "the R file holds objects that cannot be read here: save the table alone with saveRDS"
        ) from None
    return parsed
