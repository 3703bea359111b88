"""Writing the few loops that the compiler does not vectorise well in LLVM's vector types, which any processor can run.

Each such function has a plain statement in Python, which says what it computes and runs when the compiler is off.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

F = TypeVar("F", bound=Callable[..., Any])

INT32, INT64 = ir.IntType(32), ir.IntType(64)


class Code(ir.IRBuilder):  # type: ignore[misc]
    """LLVM's instructions, and a few more for vectors. An array is the address of its first item."""

    def spread(self, value: Any, lanes: int) -> Any:
        """A vector that has one value in all lanes."""
        first = self.insert_element(ir.VectorType(value.type, lanes)(None), value, INT32(0))
        return self.shuffle_vector(first, first, ir.VectorType(INT32, lanes)(None))

    def read(self, kind: Any, array: Any, *steps: Any) -> Any:
        """The value or the vector that starts at the sum of some indices."""
        return self.load(self._address(kind, array, steps), typ=kind, align=4)

    def write(self, value: Any, array: Any, *steps: Any) -> None:
        """The inverse of `read`."""
        self.store(value, self._address(value.type, array, steps), align=4)

    def _address(self, kind: Any, array: Any, steps: tuple[Any, ...]) -> Any:
        for step in steps:
            array = self.gep(array, [INT64(step) if isinstance(step, int) else step])
        return self.bitcast(array, kind.as_pointer())


def vector_form(plain: Callable[..., Any], result: Any = types.void) -> Callable[[F], F]:
    """Give kernels, in place of `plain`, the instructions that ``write(code, *arguments)`` writes.

    Whole numbers arrive as int64, and a tuple as a list.
    """

    def register(write: F) -> F:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            code = Code(builder.block)

            def unpacked(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.BaseTuple):
                    return [unpacked(each, code.extract_value(value, k)) for k, each in enumerate(kind)]
                if isinstance(kind, types.Integer):
                    return context.cast(code, value, kind, types.int64)
                return context.make_array(kind)(context, code, value).data if isinstance(kind, types.Array) else value

            value = write(code, *unpacked(signature.args[0], arguments[0]))
            builder.position_at_end(code.block)
            return context.get_dummy_value() if value is None else value

        instructions = intrinsic(lambda typing, arguments: (result(arguments), build))
        overload(plain, strict=False)(lambda *arguments: lambda *arguments: instructions(arguments))
        return write

    return register
