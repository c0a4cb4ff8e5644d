"""A convex problem as a layer for PyTorch."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import cvxpy as cp

from hpe_model.derivatives.layer import Passes

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('hpe_model.torch needs PyTorch. In a clone, run pip install ".[torch]".') from error

__all__ = ["Layer"]


class TorchLayer(torch.nn.Module):
    """Takes a tensor for each of the `parameters`, with or without a batch axis, and gives a tuple of the `variables`.

    Those may include a constraint's `dual_variables`. The options are `smoothing`, `threads`, and those of `solve`.
    """

    def __init__(
        self, problem: cp.Problem, parameters: Sequence[cp.Parameter], variables: Sequence[cp.Variable], **options: Any
    ) -> None:
        super().__init__()
        self._passes = Passes(problem, parameters, variables, **options)

    def forward(self, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        tensors = tuple(map(torch.as_tensor, tensors))
        self._passes.batch_shape([each.shape for each in tensors])
        return _Solution.apply(self._passes, *tensors)


Layer = TorchLayer


class _Solution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, passes: Passes, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        outputs, context.record = passes.forward([_array(each) for each in tensors])
        context.passes, context.kinds = passes, [{"dtype": each.dtype, "device": each.device} for each in tensors]
        context.leading = [each.shape[: each.ndim - p.ndim] for each, p in zip(tensors, passes.parameters, strict=True)]
        dtype = reduce(torch.promote_types, [each.dtype for each in tensors])
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        device = next((each.device for each in tensors if each.ndim), tensors[0].device)  # a number may be on the CPU
        return tuple(torch.as_tensor(output, dtype=dtype, device=device) for output in outputs)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("A convex layer has no second derivatives. Leave out create_graph=True.")
        found = context.passes.backward(context.record, [_array(each) for each in gradients], context.leading)
        return None, *(torch.as_tensor(each, **kind) for each, kind in zip(found, context.kinds, strict=True))


def _array(tensor: torch.Tensor) -> Any:
    return tensor.detach().cpu().to(torch.promote_types(tensor.dtype, torch.float64)).numpy()
