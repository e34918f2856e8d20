"""Lints the chart and renders it as `helm template` would, with Helm's own library and no cluster.

    render.py [--json] VALUES...   prints the manifests, for these files of values laid over each other
    render.py --write              generates deploy/kubernetes/ again

Run it with target/test-tools/bin/python, after `tests/run --install-only`.
"""

import json
import sys
from pathlib import Path
from typing import Any

import helm_python
import yaml

HERE = Path(__file__).parent
CHART = str(HERE / "helm/scimgate")
HEADING = "# Generated from the Helm chart by deploy/render.py. Copy it before you edit it.\n"
VARIANTS = {"one-replica": ["one-replica"], "three-replicas": ["one-replica", "three-replicas"]}


def render(paths: list[Path]) -> str:
    values: dict[str, Any] = {}
    for path in paths:
        values |= yaml.safe_load(path.read_text())
    files: dict[str, str] = helm_python.Chart.load(CHART).render(values, name="scimgate", namespace="scimgate")
    if errors := helm_python.lint(CHART, values)["errors"]:
        sys.exit(f"The chart does not lint: {errors}")
    texts = [text.strip().removeprefix("---\n") for name, text in sorted(files.items()) if name.endswith(".yaml")]
    return HEADING + "".join(f"---\n{text}\n" for text in texts if text)


def main(arguments: list[str]) -> None:
    if arguments == ["--write"]:
        for name, layers in VARIANTS.items():
            (HERE / f"kubernetes/{name}.yaml").write_text(render([HERE / f"values/{layer}.yaml" for layer in layers]))
        return
    manifests = render([Path(argument) for argument in arguments if argument != "--json"])
    sys.stdout.write(json.dumps(list(yaml.safe_load_all(manifests))) if "--json" in arguments else manifests)


if __name__ == "__main__":
    main(sys.argv[1:])
