# `mkdocs serve` shows the manual as a site, and `mkdocs build` writes it to build/site. Both need the `docs` extra.
site_name: Kompart
site_description: Compartmental epidemic models, from one short file to a report
site_dir: build/site
use_directory_urls: false

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# This theme carries its own fonts and scripts. Only highlight.js would come from another host.
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css:
  - theme/manual.css

markdown_extensions:
  # Pygments finds the lexer for `cmp` through Kompart's entry point.
  - codehilite:
      guess_lang: false
      noclasses: true
      pygments_style: default
  # As on GitHub, the anchor of a heading keeps letters such as β.
  - toc:
      permalink: true
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode

plugins:
  - search:
      # "R0" has two letters, and "Routh–Hurwitz" is two words.
      min_search_length: 2
      separator: '[\s\-–/]+'

# A page without a name here is listed under its title. Each page is also listed in docs/index.md.
nav:
  - Start:
      - Contents: index.md
      - Tutorial: tutorial.md
      - Tutorial (bahasa Indonesia): tutorial.id.md
      - gallery.md
  - Guides:
      - guides/paper.md
      - guides/report.md
      - guides/r0.md
      - guides/equilibria.md
      - guides/parameters.md
      - guides/outbreaks.md
      - guides/seasons.md

      - guides/simulation.md
      - guides/ensembles.md
      - guides/strata.md
      - guides/delays.md
      - guides/fractional.md
      - guides/control.md
      - guides/sbml.md

      - guides/fitting.md
      - guides/data.md
      - guides/identifiability.md
      - guides/bayes.md
      - guides/forecasts.md
      - guides/stochastic-fit.md

      - guides/page.md
      - guides/indonesian.md
  - Methods:
      - methods/r0.md
      - methods/periodic-r0.md
      - methods/outbreaks.md
      - methods/equilibria.md
      - methods/proofs.md
      - methods/sensitivity.md
      - methods/bifurcation.md

      - methods/solvers.md
      - methods/stochastic.md
      - methods/delays.md
      - methods/fractional.md
      - methods/control.md

      - methods/likelihood.md
      - methods/identifiability.md
      - methods/mcmc.md
      - methods/particles.md
  - Reference:
      - language.md
      - commands.md
      - python.md
      - diagnostics.md
      - performance.md
      - development.md
