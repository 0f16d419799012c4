"""The Jupyter kernel that has evaclib."""

import sys

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager

# -P: the caller's folder may hold a random.py.
COMMAND = (sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}")


class ThisInterpreter(KernelSpecManager):
    """Starts the interpreter that has evaclib, whatever the user has installed as "python3"."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(argv=list(COMMAND), language="python", display_name="Python 3")
