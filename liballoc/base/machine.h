/* What the kernel says of the machine and the time. Nothing here allocates, changes errno or calls
 * a function that another library is likely to wrap. */
#pragma once

#include "liballoc/base/compiler.h"

/* An entry of the auxiliary vector that the kernel always gives, such as AT_PAGESZ. */
uintptr_t machine_fact(unsigned long type);

/* Cheap, and good to a few milliseconds. A system call only where there is no vDSO. */
uint64_t machine_milliseconds(void);

/* For timing a system call: the processor's counter, in units of half a microsecond to one. */
uint64_t machine_rough_microseconds(void);

/* The NUMA node that this thread runs on, or 0 if only a system call could tell. */
unsigned machine_current_node(void);

/* Differs from run to run, and gives away none of libc's secrets. */
uint64_t machine_random_seed(void);

/* These two make system calls that glibc's malloc does not, and are for start-up only. */
unsigned machine_core_count(void);

/* How many NUMA nodes have processors; 0 if /sys does not say. */
unsigned machine_node_count(void);
