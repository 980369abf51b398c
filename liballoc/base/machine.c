#include "liballoc/base/machine.h"

#include "liballoc/base/kernel_call.h"
#include "liballoc/base/symbols.h"

#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <time.h>

extern unsigned long libc_getauxval(unsigned long) __asm__("__getauxval");

uintptr_t machine_fact(unsigned long type)
{
    int saved_errno = errno;
    uintptr_t value = libc_getauxval(type);
    errno = saved_errno;
    return value;
}

static void *find_in_vdso(const char *name)
{
    const ElfW(Ehdr) *image = (const void *)machine_fact(AT_SYSINFO_EHDR);
    const ElfW(Phdr) *code = image ? image_segment(image, PT_LOAD) : NULL;
    const ElfW(Phdr) *dynamic = image ? image_segment(image, PT_DYNAMIC) : NULL;
    if (!code || !dynamic)
        return NULL;
    uintptr_t base = (uintptr_t)image + code->p_offset - code->p_vaddr;
    const ElfW(Sym) *symbol =
        module_symbol((struct module){base, (const void *)(base + dynamic->p_vaddr)}, name, NULL);
    return symbol ? (void *)(base + symbol->st_value) : NULL;
}

/* `known` is relaxed: it points to code, and every thread finds the same. */
static void *vdso_function(void *_Atomic *known, const char *name, void *stand_in)
{
    void *function = atomic_load_explicit(known, memory_order_relaxed);
    if (likely(function))
        return function;
    function = find_in_vdso(name);
    function = function ? function : stand_in;
    atomic_store_explicit(known, function, memory_order_relaxed);
    return function;
}

#if defined(__x86_64__)
#define VDSO_CLOCK "__vdso_clock_gettime"

/* The counter runs at 2 to 4 GHz. */
uint64_t machine_rough_microseconds(void)
{
    return __builtin_ia32_rdtsc() / 2048;
}

static long no_getcpu(unsigned *cpu, unsigned *node, void *unused)
{
    (void)unused;
    return *cpu = *node = 0;
}

unsigned machine_current_node(void)
{
    static void *_Atomic known;
    __typeof__(no_getcpu) *ask = vdso_function(&known, "__vdso_getcpu", no_getcpu);
    unsigned cpu;
    unsigned node = 0;
    ask(&cpu, &node, NULL);
    return node;
}
#else
#define VDSO_CLOCK "__kernel_clock_gettime"

uint64_t machine_rough_microseconds(void)
{
    uint64_t count;
    uint64_t frequency;
    __asm__ volatile("mrs %0, cntvct_el0; mrs %1, cntfrq_el0" : "=r"(count), "=r"(frequency));
    return count / MAX(frequency / 1000000, 1);
}

/* glibc registers a struct rseq for each thread from 2.35 on. Linux keeps the node in its sixth
 * word from 6.3 on, which is zero before. */
extern const ptrdiff_t rseq_offset __asm__("__rseq_offset") __attribute__((weak));
extern const unsigned rseq_size __asm__("__rseq_size") __attribute__((weak));

unsigned machine_current_node(void)
{
    if (!&rseq_size || !rseq_size)
        return 0;
    return ((const volatile uint32_t *)((char *)__builtin_thread_pointer() + rseq_offset))[5];
}
#endif

static int ask_kernel_for_time(clockid_t clock, struct timespec *now)
{
    return (int)kernel_call(clock_gettime, (uintptr_t)clock, (uintptr_t)now);
}

uint64_t machine_milliseconds(void)
{
    static void *_Atomic known;
    __typeof__(ask_kernel_for_time) *ask = vdso_function(&known, VDSO_CLOCK, ask_kernel_for_time);
    struct timespec now = {0};
    ask(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* The kernel's two random words are libc's stack canary and pointer guard, so they are folded. */
uint64_t machine_random_seed(void)
{
    uint64_t words[2];
    __builtin_memcpy(words, (const void *)machine_fact(AT_RANDOM), sizeof words);
    unsigned __int128 product = (unsigned __int128)words[0] * words[1];
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

unsigned machine_core_count(void)
{
    uint64_t cores[CPU_SETSIZE / 64] = {0};
    if (kernel_call(sched_getaffinity, 0, sizeof cores, (uintptr_t)cores) < 0)
        return CPU_SETSIZE;
    unsigned count = 0;
    for (size_t i = 0; i < sizeof cores / sizeof *cores; i++)
        count += (unsigned)__builtin_popcountll(cores[i]);
    return count;
}

static unsigned read_number(const char **text)
{
    unsigned number = 0;
    for (; **text >= '0' && **text <= '9'; ++*text)
        number = number * 10 + (unsigned)(**text - '0');
    return number;
}

/* The members of a list such as "0-3,8". */
static unsigned count_listed(const char *text)
{
    unsigned count = 0;
    for (; *text >= '0' && *text <= '9'; text += *text == ',') {
        unsigned first = read_number(&text);
        text += *text == '-';
        unsigned last = read_number(&text);
        count += MAX(first, last) - first + 1;
    }
    return count;
}

/* The size of a list that /sys gives, or 0. */
static unsigned count_listed_in(const char *path)
{
    long file = kernel_call(openat, (uintptr_t)AT_FDCWD, (uintptr_t)path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    char list[64] = "";
    kernel_call(read, (uintptr_t)file, (uintptr_t)list, sizeof list - 1);
    kernel_call(close, (uintptr_t)file);
    return count_listed(list);
}

/* A kernel that is built without NUMA lists only its processors. */
unsigned machine_node_count(void)
{
    unsigned count = count_listed_in("/sys/devices/system/node/has_cpu");
    return count ? count : count_listed_in("/sys/devices/system/cpu/online") > 0;
}
