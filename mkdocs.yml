site_name: hpe-model
strict: true
# The site also works when it is opened as files, and asks no other host for anything. Search would need a server.
use_directory_urls: false
plugins: []
exclude_docs: tools/
hooks: [docs/tools/pages.py, docs/tools/formulas.py]
watch: [README.md, examples]

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# index.md is the README. The pages of the scripts are made by running them, and listed under the page that links them.
nav:
  - Home: index.md
  - Using it:
      - modelling.md
      - atoms.md
      - cvxpy.md
      - libraries.md
      - batches.md
      - derivatives.md
      - certificates.md
      - file-format.md
      - methods.md
      - custom-atoms.md
      - saddle.md
      - dask.md
      - hard-problems.md
      - benchmarks.md
      - troubleshooting.md
      - reference.md
      - glossary.md
      - bibliography.md
  - Gallery: [gallery.md]
  - Course: [course.md]
  - The paper:
      - paper.md
      - history.md
  - Development: [architecture.md, internals.md]
