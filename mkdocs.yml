site_name: Minorant
site_description: A modelling language for nonconvex energies
use_directory_urls: false  # so that the built site can be read from a folder

theme:
  name: material
  font: false  # the site loads nothing from the network
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette: { primary: blue grey, accent: deep orange }
extra_css: [assets/manual.css]

# A page that is not listed here joins the section of its folder by itself, at the end.
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - How to:
      - how-to/energies.md
      - how-to/constraints.md
      - how-to/interactions.md
      - how-to/gaps.md
      - how-to/enclosures.md
      - how-to/data-files.md
      - how-to/meshes.md
      - how-to/figures.md
      - compare.md
      - sweep.md
      - verify.md
      - export.md
      - extending.md
  - Methods:
      - methods/index.md
      - methods/elements.md
      - methods/enclosure.md
      - methods/moment.md
      - methods/nonpolynomial.md
      - methods/quadratic.md
      - methods/pairwise.md
      - methods/wulff.md
      - methods/young.md
      - methods/occupation.md
      - methods/chain.md
  - Reference:
      - language.md
      - cli.md
      - results.md
      - api.md
      - reference/declaring.md
      - reference/methods.md
      - reference/solving.md
      - reference/extending.md
  - About:
      - performance.md
      - papers.md
      - architecture.md
      - contributing.md

hooks: [tools/manual.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            extensions: [tools/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
