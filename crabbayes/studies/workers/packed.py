"""A user's function on its way to another process."""

import inspect
import sys
from contextlib import ExitStack
from typing import Any

import cloudpickle

from crabbayes.errors import InputError
from crabbayes.stock import Stock
from crabbayes.studies.subject import ModelFunction


class Packed:
    """It carries its code. A worker may lack the user's module, or have imported an older one."""

    def __init__(self, model: ModelFunction) -> None:
        name = getattr(getattr(model, "func", model), "__module__", "")
        module = None if name.partition(".")[0] == "crabbayes" else sys.modules.get(name)
        with ExitStack() as stack:
            if inspect.ismodule(module) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                self._code = cloudpickle.dumps(model)
            except Exception as error:
                raise InputError(
                    f"model= cannot be sent to another process ({error}); pass workers=1"
                ) from None

    def __call__(self, stock: Stock) -> Any:
        return cloudpickle.loads(self._code)(stock)
