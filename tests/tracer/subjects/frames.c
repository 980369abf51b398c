/* Stacks made of every shape of frame, in any order. */
#include "tests/tracer/subjects/subject.h"

#include <alloca.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SHAPE __attribute__((noinline)) static void

/* So that a caller's frame pointer is found only where it was saved. */
#if defined(__x86_64__) && defined(__OPTIMIZE__)
#define OVERWRITE_FRAME_POINTER() __asm__ volatile("lea 400(%%rsp), %%rbp" ::: "rbp", "r12", "r15")
#else
#define OVERWRITE_FRAME_POINTER() __builtin_unwind_init()
#endif

static unsigned short seed[3] = {1, 2, 3};
static const char *volatile rest_of_path;

__attribute__((noinline)) static void go_deeper(void);

static void keep(void *memory)
{
    __asm__ volatile("" ::"r"(memory) : "memory");
}

SHAPE shape_plain(void)
{
    go_deeper();
}

SHAPE shape_overwriting(void)
{
    OVERWRITE_FRAME_POINTER();
    go_deeper();
}

SHAPE shape_variable(void)
{
    keep(alloca(1 + (size_t)nrand48(seed) % 500));
    go_deeper();
}

SHAPE shape_aligned(void)
{
    _Alignas(256) char aligned[256];
    keep(aligned);
    go_deeper();
}

SHAPE shape_realigned(void)
{
    _Alignas(64) char aligned[64];
    keep(aligned);
    keep(alloca(1 + (size_t)nrand48(seed) % 500));
    go_deeper();
}

SHAPE shape_huge(void)
{
    char huge[600000];
    keep(huge);
    go_deeper();
}

static void go_deeper_in_handler(int signal)
{
    (void)signal;
    go_deeper();
}

SHAPE shape_signal(void)
{
    CHECK(raise(SIGUSR1) == 0);
}

static const char initials[] = "povarhs";
static void (*const shapes[])(void) = {
    shape_plain,     shape_overwriting, shape_variable, shape_aligned,
    shape_realigned, shape_huge,        shape_signal,
};

static void go_deeper(void)
{
    char initial = *rest_of_path++;
    if (initial)
        shapes[strchr(initials, initial) - initials]();
    else
        allocate_and_free(MARK_A, 1);
}

/* PATH...: for each, one allocation below the shapes whose initials it lists. */
void frame_shapes(char **arguments)
{
    struct sigaction action = {.sa_handler = go_deeper_in_handler, .sa_flags = SA_NODEFER};
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0);
    for (; *arguments; arguments++) {
        rest_of_path = *arguments;
        go_deeper();
    }
}

#if defined(__x86_64__)
/* Its unwind table overlooks the change of stack, and so leads to just above `top`. */
void call_on_stack(void (*function)(void), void *top);
__asm__(".pushsection .text\n"
        "call_on_stack: .cfi_startproc\n"
        "push %rbx; .cfi_def_cfa_offset 16; .cfi_offset rbx, -16\n"
        "mov %rsp, %rbx; mov %rsi, %rsp; call *%rdi; mov %rbx, %rsp\n"
        "pop %rbx; .cfi_def_cfa_offset 8\n"
        "ret; .cfi_endproc\n"
        ".popsection");
#else
#define call_on_stack(function, top) ((void)(top), (function)())
#endif

/* Three coroutines, each below a page that can be read in the first case only. */
void careless_coroutines(char **arguments)
{
    (void)arguments;
    const size_t part = 128 << 10;
    for (int i = 0; i < 3; i++) {
        char *memory = mmap(NULL, 3 * part, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(memory != MAP_FAILED);
        CHECK(mprotect(memory + part, i == 0 ? 2 * part : part, PROT_READ | PROT_WRITE) == 0);
        if (i == 0)
            memset(memory + 2 * part, 1, part);
        rest_of_path = "pv";
        call_on_stack(go_deeper, memory + 2 * part);
    }
}
