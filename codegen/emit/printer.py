"""A graph function as C statements. All but `+`, `-` and `*` is an `LG_` macro, so that vector types can use it too."""

from __future__ import annotations

from collections import Counter

from codegen.kernels.graph import Function, Node

_HELD_IN_REGISTERS = 16  # the longest input array that is read once, before any output is written


class _Printer:
    def __init__(self, function: Function, real: str) -> None:
        self.function, self.real = function, real
        self.schedule = function.schedule()
        self.results = [node for nodes in function.outputs.values() for node in nodes]
        self.names: dict[Node, str] = {}
        self.lines: list[str] = []
        self.computed = set(self.schedule)
        self.uses = Counter(self._core(node)[1] for node in self.results)
        for node in self.schedule:
            if node.op not in ("negate", "copy"):
                self.uses.update(self._core(operand)[1] for operand in node.operands)
        self.fused = self._fuse()

    def _fuse(self) -> dict[Node, int]:
        """Sums, each with the operand whose product is made in the same step."""
        sums = [node for node in self.schedule if node.op == "add"]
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

    def _text(self, node: Node, negate: bool = False) -> str:
        negative, core = self._core(node)
        if core.op == "constant":
            return f"LG_CONST({node.graph.precision.literal(-core.value if negative ^ negate else core.value)})"
        return "-" * (negative ^ negate) + self.names[core]

    def _expression(self, node: Node) -> str:
        if node in self.fused:
            negative, product = self._core(node.operands[self.fused[node]])
            left, right, addend = *product.operands, node.operands[1 - self.fused[node]]
            return f"LG_MAD({self._text(left, negative)}, {self._text(right)}, {self._text(addend)})"
        texts = [self._text(operand) for operand in node.operands]
        if node.op == "add":
            return " + ".join(sorted(texts, key=lambda text: text.startswith("-"))).replace("+ -", "- ")
        if node.op == "multiply":
            return " * ".join(texts)
        if node.op == "reciprocal":
            return f"{self._text(node.graph.one)} / {texts[0]}"
        return f"LG_{node.op.upper()}({', '.join(texts)})"

    def _read_inputs(self) -> None:
        unused = []
        for array, nodes in self.function.inputs.items():
            fresh = {node: index for index, node in enumerate(nodes) if self.uses[node] and node not in self.names}
            fresh = {node: index for node, index in fresh.items() if node.op != "constant"}
            for node, index in fresh.items():
                self.names[node] = f"{array}[{index}]"
                if len(nodes) <= _HELD_IN_REGISTERS:
                    self.lines.append(f"const {self.real} {array}_{index} = {self.names[node]};")
                    self.names[node] = f"{array}_{index}"
            if not fresh:
                unused.append(f"(void){array};")
        self.lines += unused + [f"(void){array};" for array, nodes in self.function.outputs.items() if not nodes]

    def statements(self) -> list[str]:
        self._read_inputs()
        stores: dict[Node, list[tuple[str, Node]]] = {}
        for array, nodes in self.function.outputs.items():
            for index, node in enumerate(nodes):
                stores.setdefault(self._core(node)[1], []).append((f"{array}[{index}]", node))
        fusions = Counter(self._core(node.operands[side])[1] for node, side in self.fused.items())
        folded = {product for product, count in fusions.items() if count == self.uses[product]}
        count = 0
        for node in self.schedule:
            if node.op == "variable":
                raise ValueError("a function reads a variable that is not among its inputs")
            if node.op not in ("constant", "negate", "copy") and node not in folded:
                self.lines.append(f"const {self.real} t{count} = {self._expression(node)};")
                self.names[node] = f"t{count}"
                count += 1
                self.lines += [f"{place} = {self._text(result)};" for place, result in stores.pop(node, ())]
        return self.lines + [f"{place} = {self._text(result)};" for rest in stores.values() for place, result in rest]


def statements(function: Function, real: str) -> list[str]:
    """The body of the function, for the C type named `real`. Outputs must not overlap inputs."""
    return _Printer(function, real).statements()
