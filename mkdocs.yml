site_name: pba-hydro
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
validation:
  anchors: warn
  absolute_links: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # the site loads nothing from the network
  features: [content.code.copy, navigation.sections, navigation.footer]
extra:
  polyfills: [site/iframe-worker.js]
extra_css: [site/style.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warnings: false # one entry may describe several arguments
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Begin:
      - Overview: index.md
      - Tutorial: tutorial.md
      - accuracy.md
      - glossary.md
  - Findings: [transient-instability.md, hard-spheres.md, paper.md]
  - Using it: [api.md, starts.md, results.md, comparing.md, figures.md, files.md, clusters.md, reference.md]
  - Methods: [theory.md, solver.md, kinetic.md, particles.md, performance.md, architecture.md]
