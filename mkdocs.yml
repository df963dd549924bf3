site_name: jaxnum
site_description: Differentiable numerics for economists, in JAX

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_toc_entry: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_", "^__call__$"]
            # Return types hold jaxtyping shapes, and the prose describes what is returned.
            docstring_options: { returns_named_value: false, returns_multiple_items: false }

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Shocks:
      - discretize.md
      - maximum-entropy.md
      - markov.md
  - Methods:
      - quadrature.md
      - interpolate.md
      - optimize.md
      - fixed-points.md
      - sampling.md
      - differences.md
      - floating.md
  - Workflows:
      - projection.md
      - calibration.md
      - estimate.md
      - sweep.md
  - Models:
      - dynamic.md
      - dynamic-examples.md
      - sequence.md
      - growth-model.md
      - households.md
      - portfolio.md
  - Files and pictures:
      - command-line.md
      - data-files.md
      - plots.md
  - Background:
      - compiling.md
      - sharp-edges.md
      - migrating.md
      - benchmarks.md
      - architecture.md
  - API reference:
      - reference/jaxnum.md
      - reference/quadrature.md
      - reference/markov.md
      - reference/discretize.md
      - reference/polynomials.md
      - reference/interpolate.md
      - reference/optimize.md
      - reference/sampling.md
      - reference/differences.md
      - reference/floating.md
      - reference/projection.md
      - reference/dynamic.md
      - reference/sequence.md
      - reference/calibrate.md
      - reference/estimate.md
      - reference/sweep.md
      - reference/models.md
      - reference/datasets.md
      - reference/plot.md
