site_name: qhtcli
site_dir: build/site
use_directory_urls: false

theme:
  name: material
  font: false  # The site fetches nothing.
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra_css: [site.css]
extra:
  polyfills: [assets/iframe-worker.js]  # The hooks write it. Under any other name, `offline` would fetch one.

hooks: [scripts/site_hooks.py]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["scripts/site_hooks.py:FenceExamples"]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            inherited_members: true
            filters: ["!^_"]
            separate_signature: true
            docstring_section_style: list
            members_order: source
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Walk-throughs:
      - walkthroughs/first-analysis.md
      - walkthroughs/squeezing.md
      - walkthroughs/steady-light.md
      - walkthroughs/traces.md
      - walkthroughs/scans.md
      - walkthroughs/heterodyne.md
      - walkthroughs/two-modes.md
      - walkthroughs/series.md
      - walkthroughs/planning.md
  - Reference:
      - reference/commands.md
      - reference/importing.md
      - reference/reports.md
      - reference/warnings.md
      - reference/python.md
      - reference/formats.md
      - reference/unattended.md
      - reference/accuracy.md
      - reference/speed.md
      - reference/upgrading.md
      - reference/glossary.md
  - Explanation:
      - explanation/conventions.md
      - explanation/method.md
      - explanation/maxlik.md
      - explanation/estimators.md
      - explanation/spectra.md
      - explanation/heterodyne-and-pairs.md
      - explanation/paper.md
      - explanation/architecture.md
      - CONTRIBUTING.md
