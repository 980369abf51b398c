scheduler_sources = files('worker/counter.c', 'worker/lanes.c', 'worker/system.c')

# Allocators are preloaded into it, so it links only libc and is never built with a sanitizer.
worker_sources = files(
  'worker/check.c',
  'worker/entry_points.c',
  'worker/latency.c',
  'worker/live.c',
  'worker/main.c',
  'worker/memory.c',
  'worker/replay.c',
  'worker/shadow.c',
  'worker/speed.c',
)
worker = executable(
  'heapreplay-worker',
  worker_sources,
  scheduler_sources,
  include_directories: root_include,
  dependencies: [threads_dep, dl_dep],
  override_options: ['b_sanitize=none'],
  pie: true,
  install: true,
  install_dir: get_option('libexecdir') / 'heapreplay',
)

replayer_needs = [support_dep, libtrace_dep, dependency('jansson', version: '>=2.13'), math_dep]
replayer_dep = declare_dependency(
  link_with: static_library(
    'replayer',
    'measure/allocators.c',
    'measure/comparison.c',
    'measure/describe_run.c',
    'measure/describe_trace.c',
    'measure/huge_frames.c',
    'measure/latency.c',
    'measure/launcher.c',
    'measure/memory.c',
    'measure/meter.c',
    'measure/rounds.c',
    'measure/settings.c',
    'measure/speed.c',
    'measure/timer.c',
    'measure/trial.c',
    'measure/validation.c',
    'plan/plan.c',
    'plan/roster.c',
    'plan/writer.c',
    'results/conclusion.c',
    'results/gate.c',
    'results/json.c',
    'results/results.c',
    'results/schema.c',
    'results/statistics.c',
    dependencies: replayer_needs,
  ),
  dependencies: replayer_needs,
)
