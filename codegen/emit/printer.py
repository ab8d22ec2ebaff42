"""A graph function as C statements, for single numbers or for the vectors of templates/lanes/types.c.j2.

All but `+`, `-`, `*` and `/` is an `LG_` macro, which each of the two defines.
"""

from collections import Counter
from itertools import count

from codegen.kernels.graph import Function, Node

_HELD_IN_REGISTERS = 16  # the longest input array that is read once, before any output is written
_TABLE = "k"  # this input is the same in all lanes
_FREE = ("constant", "negate", "copy")  # these need no statement


class Printer:
    """`real` names the C type. Outputs must not overlap inputs."""

    def __init__(self, function: Function, real: str, is_vector: bool = False) -> None:
        self.function, self.real, self.is_vector = function, real, is_vector
        self.names: dict[Node, str] = {}
        self.computed = set(function.schedule)
        self.uses = Counter(self._core(node)[1] for node in function.results)
        for node in function.schedule:
            if node.op not in _FREE:
                self.uses.update(self._core(operand)[1] for operand in node.operands)
        self.fused = self._fuse()

    def parameters(self) -> list[str]:
        return [self._declaration(name) for name in self.function.parameters(self.is_vector)]

    def _declaration(self, name: str) -> str:
        real = "double" if self.is_vector and name == _TABLE else self.real
        if name in self.function.outputs:
            return f"{real} *{name}"
        return f"{real} {name}" if name in self.function.scalars else f"const {real} *{name}"

    def statements(self) -> list[str]:
        """Each stage starts with a comment, and gives its name to its temporaries."""
        lines, stage, numbers = self._read_inputs(), None, count()
        stores: dict[Node, list[tuple[str, Node]]] = {}
        for name, nodes in self.function.outputs.items():
            for index, node in enumerate(nodes):
                place = f"*{name}" if name in self.function.scalars else f"{name}[{index}]"
                stores.setdefault(self._core(node)[1], []).append((place, node))
        fusions = Counter(self._core(node.operands[side])[1] for node, side in self.fused.items())
        folded = {product for product, fusing in fusions.items() if fusing == self.uses[product]}
        for node in self.function.schedule:
            if node.op == "variable":
                raise ValueError("a function reads a variable that is not among its inputs")
            if node.op in _FREE or node in folded:
                continue
            if node.stage != stage and node.stage.purpose:
                lines += ["", f"/* {node.stage.purpose} */"]
            stage, expression = node.stage, self._expression(node)
            self.names[node] = f"{stage.name}{next(numbers)}"
            lines.append(f"const {self.real} {self.names[node]} = {expression};")
            lines += [f"{place} = {self._text(result)};" for place, result in stores.pop(node, ())]
        return lines + [f"{place} = {self._text(result)};" for rest in stores.values() for place, result in rest]

    def _read_inputs(self) -> list[str]:
        lines = []
        for node, (name, index) in self.function.reads.items():
            self.names[node] = name if name in self.function.scalars else f"{name}[{index}]"
            if name == _TABLE:
                self.names[node] = self._uniform(self.names[node])
            if name not in self.function.scalars and len(self.function.inputs[name]) <= _HELD_IN_REGISTERS:
                lines.append(f"const {self.real} {name}_{index} = {self.names[node]};")
                self.names[node] = f"{name}_{index}"
        return lines

    def _fuse(self) -> dict[Node, int]:
        """Sums, each with the operand whose product is made in the same step."""
        sums = [node for node in self.function.schedule if node.op == "add"]
        summed = Counter(self._core(operand)[1] for node in sums for operand in node.operands)
        fused = {}
        for node in sums:
            cores = [self._core(operand)[1] for operand in node.operands]
            sides = [side for side in (1, 0) if cores[side].op == "multiply" and cores[side] in self.computed]
            if sides:
                fused[node] = min(sides, key=lambda side: self.uses[cores[side]] - summed[cores[side]])
        return fused

    def _core(self, node: Node) -> tuple[bool, Node]:
        """Whether the node is the negative of another, and that other."""
        negative = False
        while node.op in ("negate", "copy") and node in self.computed:
            negative ^= node.op == "negate"
            node = node.operands[0]
        return negative, node

    def _uniform(self, number: str) -> str:
        return f"LG_CONST({number})" if self.is_vector else number

    def _text(self, node: Node, negate: bool = False) -> str:
        negative, core = self._core(node)
        negative ^= negate
        if core.op == "constant":
            return self._uniform(node.graph.precision.literal(-core.value if negative else core.value))
        return f"-{self.names[core]}" if negative else self.names[core]

    def _expression(self, node: Node) -> str:
        if node in self.fused:
            negative, product = self._core(node.operands[self.fused[node]])
            left, right, addend = *product.operands, node.operands[1 - self.fused[node]]
            return f"LG_MAD({self._text(left, negative)}, {self._text(right)}, {self._text(addend)})"
        texts = [self._text(operand) for operand in node.operands]
        if node.op == "add":
            first, second = reversed(texts) if texts[0].startswith("-") else texts
            return f"{first} - {second[1:]}" if second.startswith("-") else f"{first} + {second}"
        if node.op == "multiply":
            return " * ".join(texts)
        if node.op == "reciprocal":
            return f"{self._text(node.graph.one)} / {texts[0]}"
        return f"LG_{node.op.upper()}({', '.join(texts)})"
