"""MkDocs hooks. The site mirrors the repository, so one relative link works in both."""

from collections.abc import Mapping
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from allocators.registry import BUILT_IN
from experiments.config.model import section_of
from simulator import Scenario

ROOT = Path(__file__).parents[1]
PATTERNS = [
    "README.md",
    "CHANGELOG.md",
    "LICENSE",
    "CITATION.cff",
    "docs/**/*.md",
    "docs/figures/*.png",
    "examples/*.*",
    "results/reference/*.md",
    "results/reference/figures/*.png",
]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_the_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in PATTERNS for path in sorted(ROOT.glob(pattern))]
    return Files([*of_the_theme, *(File(path, str(ROOT), config.site_dir, use_directory_urls=False) for path in paths)])


def api_entries(classes: Mapping[str, type], options: str) -> str:
    """The mkdocstrings entries of these classes, each under the name that a config gives it."""
    return "\n".join(
        f"::: {cls.__module__}.{cls.__name__}\n"
        f"    options: {{heading: '{name}', toc_label: '{name}', heading_level: 3, show_bases: false, {options}}}\n"
        for name, cls in classes.items()
    )


def on_page_markdown(markdown: str, **_: object) -> str:
    """List the built-in schedulers and a scenario's sections from the code, so that none can be forgotten."""
    sections = {key: section for key in Scenario.model_fields if (section := section_of(Scenario, key))}
    markdown = markdown.replace("<!-- built-in schedulers -->", api_entries(BUILT_IN, "members: false"))
    return markdown.replace("<!-- sections of a scenario -->", api_entries(sections, "show_root_full_path: false"))
