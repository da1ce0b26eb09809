import importlib
import pkgutil
import sys

import benchmarks

available = [
    module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name[0] != "_"
]
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(available)}")
for name in sys.argv[1:] or available:
    print(f"\n== {name} ==", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
