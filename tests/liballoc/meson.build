# The allocator's own tests need only libc. They must not be sanitized as a whole, since a
# sanitizer brings its own malloc, and the compiler must not reason about the calls they test.
scenario_options = ['b_sanitize=none']
scenario_args = ['-fno-builtin']
scenario_source = files('scenario.c')
scenario_dep = declare_dependency(
  link_with: static_library(
    'scenario',
    scenario_source,
    c_args: scenario_args,
    include_directories: root_include,
    override_options: scenario_options,
  ),
  compile_args: scenario_args,
  include_directories: root_include,
  dependencies: [threads_dep, dl_dep],
)

shadow_model_source = files('shadow_model.c')
shadow_model = executable(
  'shadow_model',
  shadow_model_source,
  dependencies: scenario_dep,
  link_with: liballoc,
  override_options: scenario_options,
)
test('shadow model, 1 thread', shadow_model, args: ['1', '400000'], suite: 'liballoc', timeout: 300)
test('shadow model, 16 threads', shadow_model, args: ['16', '40000'], suite: 'liballoc', timeout: 300)
