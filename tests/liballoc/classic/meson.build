classic_programs = {}
foreach name, source : {
  'policies': files('policies.c'),
  'misuse': files('misuse.c'),
  'shadow_model': shadow_model_source,
  'surface': surface_source,
  'fork': fork_source,
  'cxx': cxx_source,
}
  classic_programs += {
    name: executable(
      name,
      source,
      dependencies: scenario_dep,
      link_with: liballoc_classic,
      override_options: scenario_options,
    ),
  }
endforeach

of_boundary_tags = ['reuses_both_parts_of_a_split', 'merges_neighbours_in_every_order', 'resizes_in_place']
of_the_break = ['maps_from_128_kib', 'maps_when_sbrk_fails', 'does_not_merge_across_a_gap', 'flush_gives_pages_back']
of_one_list = of_boundary_tags + of_the_break + ['grows_the_break', 'recovers_from_exhaustion']
of_first_fit = ['picks_the_first_that_fits', 'picks_the_last_freed']

classic_designs = {
  'first-fit': of_one_list + of_first_fit,
  'next-fit': of_one_list + ['goes_on_where_it_stopped'],
  'best-fit': of_one_list + ['picks_the_smallest_that_fits'],
  'worst-fit': of_one_list + ['picks_the_largest'],
  'quick-fit': of_one_list + of_first_fit + ['keeps_exact_lists_in_front', 'flush_merges_the_quick_lists'],
  'segregated': of_boundary_tags + of_the_break + ['picks_the_first_of_its_size_range', 'starts_in_a_static_heap'],
  'arenas': of_boundary_tags + of_first_fit + [
    'maps_from_64_kib',
    'leaves_the_break_alone',
    'spreads_threads_over_eight_arenas',
  ],
  'size-classes': [
    'maps_above_2048',
    'leaves_the_break_alone',
    'rounds_to_powers_of_two',
    'threads_share_no_cache_line',
    'caches_32_blocks_and_moves_16',
    'an_ended_thread_returns_its_cache',
  ],
}
without_headers = ['double_frees_abort', 'stray_pointers_abort', 'validation_finds_a_bad_link']

# Under qemu, a fork beside threads that map and unmap without pause takes seconds.
fork_scenarios = meson.is_cross_build() ? ['fork_repeatedly'] : []

foreach design, policies : classic_designs
  runs = {
    'policies': policies,
    'misuse': design == 'size-classes' ? without_headers : [],
    'shadow_model': ['8', '8000'],
  }
  # The search alone has no bearing on these.
  if design not in ['next-fit', 'best-fit', 'worst-fit']
    runs += {'surface': [], 'fork': fork_scenarios}
  endif
  foreach name, arguments : runs
    test(
      design + ', ' + name,
      classic_programs[name],
      args: arguments,
      env: scenario_env + {'LIBALLOC_CONF': 'design=' + design},
      suite: 'classic',
      timeout: 600,
    )
  endforeach
endforeach
test('classic, cxx', classic_programs['cxx'], env: scenario_env, suite: 'classic', timeout: 300)

# Each setting overrides the row, wherever it stands.
foreach conf, policies : {
  'fit=best,design=arenas,mmap_threshold=128K': ['picks_the_smallest_that_fits', 'maps_from_128_kib'],
  'order=fifo,source=mmap': ['picks_the_first_freed', 'leaves_the_break_alone'],
  'order=address,arenas=8': ['picks_the_lowest_address', 'spreads_threads_over_eight_arenas'],
  'design=segregated,cache=quick,order=address': ['flush_merges_the_quick_lists'],
  'cache=thread,source=static,fit=next,mmap_threshold=64K': ['rounds_to_powers_of_two', 'maps_from_64_kib'],
}
  foreach name, arguments : {'policies': policies, 'shadow_model': ['3', '8000']}
    test(
      conf + ', ' + name,
      classic_programs[name],
      args: arguments,
      env: scenario_env + {'LIBALLOC_CONF': conf},
      suite: 'classic',
      timeout: 600,
    )
  endforeach
endforeach

if not meson.is_cross_build()
  foreach cases : get_option('harness') ? ['Programs', 'Patterns'] : ['Programs']
    test(
      'classic, ' + cases.to_lower(),
      python,
      args: [files('test_designs.py'), cases],
      env: test_env,
      suite: 'classic',
      timeout: 600,
    )
  endforeach
endif
