# `pip install -e ".[style]" pre-commit`, and then `pre-commit install`.
# The tools are those of that extra, so that these hooks and CI always agree.
repos:
  - repo: local
    hooks:
      - {id: ruff-check, name: ruff check, entry: ruff check --fix, language: system, types_or: [python, pyi]}
      - {id: ruff-format, name: ruff format, entry: ruff format, language: system, types_or: [python, pyi]}
      - {id: mypy, name: mypy, entry: mypy, language: system, files: ^voronoibin/, pass_filenames: false}
