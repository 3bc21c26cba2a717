"""A robust regression whose gradient comes from JAX. tickmesh sees only a function that returns both.

With PyTorch, the cost's body would be:

    weights = torch.tensor(x, requires_grad=True)
    value = torch.nn.functional.huber_loss(torch.tensor(rows) @ weights, torch.tensor(targets))
    return value.item(), torch.autograd.grad(value, weights)[0].numpy()
"""

import jax
import jax.numpy as jnp
import numpy as np

import tickmesh

jax.config.update("jax_enable_x64", True)  # single precision would not reach the default tolerance


@jax.jit
@jax.value_and_grad
def cost(x, rows, targets):
    return jnp.sqrt(1 + (rows @ x - targets) ** 2).sum()


dice = np.random.default_rng(0)
tables = [dice.normal(size=(count, 3)) for count in (20, 5, 40, 12)]
data = [{"rows": rows, "targets": rows @ [1, -2, 3] + 0.1 * dice.standard_t(2, len(rows))} for rows in tables]
objective = {"kind": "function", "cost": cost, "gradient": True, "dimension": 3, "data": data}
result = tickmesh.simulate({"graph": {"kind": "ring", "nodes": 4}, "objective": objective})
print(result.status, result.x[0])
