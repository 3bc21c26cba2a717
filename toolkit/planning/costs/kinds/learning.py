"""The learning objectives as scenarios state them: by one data set, whose rows are dealt to the agents."""

from tickmesh.nodes.objectives import OBJECTIVES, Objective
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.planning.costs.kinds.base import Context, Keys, Statement, for_all
from tickmesh.planning.data.datasets import DataSpec, learning_fields
from tickmesh.planning.field_docs import Schema, described, given


class LearningStatement(Statement):
    """With the key `shares`, the rows are already dealt out. Wide data becomes the sparse kind."""

    of = LinearModel

    def parse(self, keys: Keys, context: Context) -> Objective:
        if "shares" in keys:
            return for_all(self.cls, keys, context)
        kind = self.cls.kind.removeprefix("sparse-")
        fields, model = learning_fields(kind, keys, context.topology, context.notes, context.among_others)
        context.meaning.model, context.meaning.variables = model, model.variables()
        return for_all(OBJECTIVES[f"sparse-{kind}" if "columns" in fields else kind], fields, context)

    def schema(self) -> Schema:
        own = described(self.cls)
        branches = {"if": {"not": given("shares")}, "then": described(DataSpec), "else": own}
        return {"description": own.get("description", "")} | branches
