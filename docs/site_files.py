"""A MkDocs hook. The site mirrors the repository, so one relative link works in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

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
