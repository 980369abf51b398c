# The allocator's own tests need only libc. They must not be sanitized as a whole, since a
# sanitizer brings its own malloc, and the compiler must not reason about the calls they test.
scenario_options = ['b_sanitize=none']
scenario_args = ['-fno-builtin']
scenario_source = files('scenario.c')
scenario_env = meson.is_cross_build() ? {'TEST_IS_EMULATED': '1'} : {}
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

# These three hold for every build of liballoc.
surface_source = files('surface.c')
fork_source = files('fork.c')
cxx_source = files('cxx.cpp')

foreach name, sources : {
  'surface': surface_source,
  'fork': fork_source,
  'cxx': cxx_source,
  'policy': files('policy.c'),
  'misuse': files('misuse.c'),
  'kernel': files('kernel.c'),
  'pages': files('pages.c'),
  'confined': files('confined.c'),
  'threads': files('threads.c'),
  'detached': files('detached.c'),
  'silence': files('silence.c'),
  'sweeper': files('sweeper.c'),
}
  program = executable(name, sources, dependencies: scenario_dep, link_with: liballoc, override_options: scenario_options)
  test(name, program, env: scenario_env, suite: 'liballoc', timeout: 600)
endforeach

test(
  'against glibc',
  executable('against_glibc', 'against_glibc.c', dependencies: scenario_dep, override_options: scenario_options),
  depends: liballoc,
  env: scenario_env + {'TEST_LIBALLOC': liballoc.full_path()},
  suite: 'liballoc',
  timeout: 600,
)

test(
  'cxx, with replaced operators',
  executable(
    'cxx_replaced',
    cxx_source,
    cpp_args: ['-DREPLACE_OPERATORS'] + meson.get_compiler('cpp').get_supported_arguments('-Wno-sized-deallocation'),
    dependencies: scenario_dep,
    link_with: liballoc,
    override_options: scenario_options,
  ),
  suite: 'liballoc',
)

test(
  'sweeping',
  executable('sweeping', 'sweeping.c', dependencies: scenario_dep, link_with: liballoc_static, override_options: scenario_options),
  suite: 'liballoc',
  timeout: 300,
)

contention = executable('contention', 'contention.c', dependencies: scenario_dep, link_with: liballoc_static, override_options: scenario_options)
foreach limit, scenarios : {
  'arenas=1': ['a_limit_of_one_keeps_them_together'],
  'arenas=3': ['takers_spread_up_to_a_limit_of_three', 'a_thread_that_frees_drives_nobody_away'],
}
  # Each call must come to the arena, and no timed review may forgive the waits.
  conf = limit + ',thread_cache=off,purge_delay=never'
  test('contention, ' + limit, contention, args: scenarios, env: {'LIBALLOC_CONF': conf}, suite: 'liballoc', timeout: 300)
endforeach

foreach conf : [
  'huge_pages=off,prefault=off',
  'slabs=off,thread_cache=off',
  'purge_delay=0,arenas=1,mmap_threshold=64K',
  'purge_delay=never,mmap_threshold=1G',
]
  test('shadow model, ' + conf, shadow_model, args: ['3', '30000'], env: {'LIBALLOC_CONF': conf}, suite: 'liballoc', timeout: 300)
endforeach

if meson.is_cross_build()
  # qemu can give the program the larger pages of some aarch64 kernels.
  foreach page : ['16384', '65536']
    test('shadow model, pages of ' + page, shadow_model, args: ['3', '30000'], env: {'QEMU_PAGESIZE': page}, suite: 'liballoc', timeout: 300)
  endforeach
elif cc.links('int main(void) { return 0; }', args: '-fsanitize=thread', name: 'ThreadSanitizer')
  thread_sanitized = static_library(
    'alloc_tsan',
    liballoc_tuned_sources,
    scenario_source,
    c_args: [liballoc_tuned_args, '-fsanitize=thread'],
    include_directories: root_include,
    override_options: scenario_options,
  )
  foreach name, arguments : {'shadow_model': ['16', '6000'], 'threads': [], 'sweeping': []}
    program = executable(
      name + '_tsan',
      name + '.c',
      c_args: '-fsanitize=thread',
      link_args: '-fsanitize=thread',
      link_with: thread_sanitized,
      include_directories: root_include,
      override_options: scenario_options,
    )
    test(name + ' under ThreadSanitizer', program, args: arguments, suite: 'liballoc', timeout: 600)
  endforeach
endif

subdir('classic')
subdir('file_heap')
subdir('guest')
subdir('pool')
subdir('debug') # after pool, whose tests it runs too
subdir('programs')
