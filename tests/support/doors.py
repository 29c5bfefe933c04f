"""A contract for import-linter: from outside a room, only the room itself may be imported."""

from importlinter import Contract, ContractCheck, output


def room_of(module):
    parts = module.split(".")
    return ".".join(parts[:2])


class Doors(Contract):
    def check(self, graph, verbose):
        breaches = [
            (importer, module)
            for module in sorted(graph.modules)
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if room_of(module) not in (module, room_of(importer)) and not self._offered(graph, importer, module)
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def _offered(self, graph, importer, module):
        """A door may offer a whole module, as in `from .._calculus import rules`."""
        room, _, name = module.rpartition(".")
        lines = [found["line_contents"] for found in graph.get_import_details(importer=importer, imported=module)]
        by_the_door = all(f".{name} import" not in line and not line.startswith("import") for line in lines)
        return by_the_door and name in __import__(room, fromlist=["__all__"]).__all__

    def render_broken_contract(self, check):
        for importer, module in check.metadata["breaches"]:
            output.print_error(f"{importer} imports {module}; take it from {room_of(module)}, and its __all__")
