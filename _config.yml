title: "cmrup: pricing when demand jumps"
author: the cmrup contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, .github, .venv, .pytest_cache, "**.ipynb_checkpoints"]

# The pages show the stored outputs. `pytest --nbval book/` holds their text to the code, but does
# not compare figures: after changing a plot, run `python tests/refresh.py book/NAME.ipynb`.
# `make publish` draws them all again.
execute:
  execute_notebooks: "off"

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [dollarmath, colon_fence]

sphinx:
  local_extensions:
    book_pages: book/_ext
  config:
    # In full, to leave out sphinx_thebe, whose script fails on every page, and
    # sphinx_togglebutton, whose folds need a script.
    extensions:
      - book_pages
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx_reredirects
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
    redirects:
      book/real-prices: your-data.html
    # Where a released section went: "page#old", or "#old" on any page, to "page#new" or "#new".
    moved_sections:
      "#exercise": "#problems"
      "#exercises": "#problems"
      "#machine-checked": "#more-checks"
      "#proof": "#statement-and-proof"
      "#statement": "#statement-and-proof"
      "ablations#why-the-markdown-and-the-redirect-matter-so-little": "#one-setting-at-a-time"
      "adaptive#earlier-work": "#notes"
      "adaptive#statement-and-proof": "#the-proof"
      "algorithm#all-of-it": "#the-whole-policy"
      "algorithm#one-round": "#one-round-by-hand"
      "algorithm#scores": "#scores-be-optimistic"
      "algorithm#stage-1-learn-the-linear-part": "#stage-1-learn-the-mean-valuation"
      "algorithm#the-compiled-twin": "#check"
      "algorithm#the-grid-and-its-probes": "#the-grid-and-the-markdown"
      "algorithm#watch-the-bounds-close": "#the-run-as-the-policy-sees-it"
      "api#helpers-for-the-exercises": "#helpers-for-the-problems"
      "benchmarks#the-full-comparison": "#the-contest"
      "bibliography#other-sources": "#sources"
      "bibliography#works-that-the-paper-cites": "#sources"
      "comparison#refitucb-s-target": "#when-is-another-policy-better-than-refitucb"
      "comparison#the-contest": "#the-rules"
      "comparison#the-policies": "#a-label-for-each-policy"
      "comparison#where-each-one-loses": "#the-standings"
      "errata#lemma-4-needs-two-more-conditions": "#lemma-4-skips-a-case-and-a-hypothesis"
      "errata#lemma-4-skips-a-case": "#lemma-4-skips-a-case-and-a-hypothesis"
      "errata#the-experiment-s-delta-is-outside-lemma-2": "#a-remark-on-the-experiment-s-delta"
      "errata#the-shortest-horizons": "#a-remark-on-the-shortest-horizons"
      "experiments#where-d2-exp4-is-ahead": "#how-long-d2-exp4-leads"
      "lower-bound#embedding-it-in-the-contextual-model": "#the-family-fits-the-paper-s-model"
      "lower-bound#the-information-argument": "#the-argument"
      "map#what-it-rests-on": "variants#what-the-machine-trusts"
      "map#what-the-machine-proves": "variants#what-the-machine-proves"
      "refit#guards-for-real-data": "#real-buyers"
      "refit#how-a-refitting-policy-gets-stuck": "#the-policy"
      "refit#how-it-works": "#the-policy"
      "refit#ordinary-data": "#real-buyers"
      "scale#on-a-cluster": "#many-runs-at-once"
      "scale#the-exponent-out-to-10-8": "experiments#a-hundred-million-rounds"
      "scale#the-exponent-out-to-10-8-rounds": "experiments#a-hundred-million-rounds"
      "service#threads-and-files": "#threads"
      "service#when-not-to-use-them": "#limits"
      "setup#check": "#more-checks"
      "setup#why-one-atom-defeats-interpolation": "#why-a-jump-makes-learning-hard"
      "theorem#a-better-threshold": "sharper#a-better-threshold"
      "theorem#check-a-bound-that-says-something": "#check"
      "theorem#the-accounts-of-a-run": "#where-the-regret-goes"
      "theorem#where-the-bound-bites": "sharper#longer-runs"
      "variants#change-the-algorithm": "#an-idea-of-your-own"
      "variants#what-the-solver-can-follow": "#ask-the-solver"
      "your-data#a-price-and-a-saved-policy": "#from-the-log-to-live-quotes"
      "your-data#answers-that-arrive-late": "service#late-answers"
      "your-data#from-a-file-and-a-log-that-says-too-little": "#when-a-log-cannot-answer"
      "your-data#from-demand-to-a-price": "#demand-and-the-best-price"
      "your-data#how-little-so-few-answers-can-show": "#when-a-log-cannot-answer"
      "your-data#quotes-and-a-saved-policy": "#from-the-log-to-live-quotes"
      "your-data#read-the-file": "#name-your-file"
      "your-data#save-and-resume": "service#saving"
      "your-data#the-demand-curve": "#demand-and-the-best-price"
    # Letters that a page does not use as book/notation.md does, so that a tap must not explain them.
    own_symbols:
      book/toolbox: [a, j, y, z]
      book/lemma2: [a]
      book/refit: [a, D]
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_default_style: plain
    autodoc_member_order: bysource
    napoleon_numpy_docstring: false
    python_maximum_signature_line_length: 160
    toc_object_entries_show_parents: hide
    default_role: py:obj
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [[book.js, {defer: defer}], [symbols.js, {defer: defer}]]
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []
      use_download_button: true
