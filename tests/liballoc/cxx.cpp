// C++ new and delete in all forms. With REPLACE_OPERATORS the program brings its own basic pair,
// which every other form must then call.
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <cstdlib>
#include <new>

namespace
{

constexpr std::align_val_t wide{512};
int handler_calls;

size_t impossible()
{
    return opaque_size(SIZE_MAX / 4);
}

size_t bytes_in_use()
{
    la_stats stats;
    la_flush();
    la_get_stats(&stats);
    return stats.in_use;
}

void *checked(void *block, size_t alignment)
{
    CHECK(block && reinterpret_cast<uintptr_t>(block) % alignment == 0);
    return opaque(block);
}

void every_form_pairs_up()
{
    size_t before = bytes_in_use();
    operator delete(checked(operator new(40), 16));
    operator delete(checked(operator new(40), 16), 40);
    operator delete(checked(operator new(40, std::nothrow), 16), std::nothrow);
    operator delete[](checked(operator new[](0), 16));
    operator delete[](checked(operator new[](4000), 16), 4000);
    operator delete[](checked(operator new[](40, std::nothrow), 16), std::nothrow);
    operator delete(checked(operator new(40, wide), 512), wide);
    operator delete(checked(operator new(40, wide), 512), 40, wide);
    operator delete(checked(operator new(40, wide, std::nothrow), 512), wide, std::nothrow);
    operator delete[](checked(operator new[](40, wide), 512), wide);
    operator delete[](checked(operator new[](40, wide), 512), 40, wide);
    operator delete[](checked(operator new[](40, wide, std::nothrow), 512), wide, std::nothrow);
    // Finding the runtime's nothrow forms may leave a little with the loader.
    CHECK_BELOW(bytes_in_use(), before + 4000);
}

template <typename Action> bool throws_bad_alloc(Action action)
{
    try {
        opaque(action());
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

void check_nothrow_forms_give_null()
{
    CHECK(!opaque(operator new(impossible(), std::nothrow)));
    CHECK(!opaque(operator new[](impossible(), std::nothrow)));
    CHECK(!opaque(operator new(impossible(), wide, std::nothrow)));
    CHECK(!opaque(operator new[](impossible(), wide, std::nothrow)));
}

void failure_throws_or_gives_null()
{
    CHECK(throws_bad_alloc([] { return operator new(impossible()); }));
    CHECK(throws_bad_alloc([] { return operator new[](impossible()); }));
    CHECK(throws_bad_alloc([] { return operator new(impossible(), wide); }));
    CHECK(throws_bad_alloc([] { return operator new[](impossible(), wide); }));
    check_nothrow_forms_give_null();
}

[[maybe_unused]] void the_handler_runs_until_it_gives_up()
{
    std::set_new_handler([] {
        if (++handler_calls == 3)
            std::set_new_handler(nullptr);
    });
    CHECK(throws_bad_alloc([] { return operator new(impossible()); }) && handler_calls == 3);
}

[[maybe_unused]] void nothrow_forms_catch_the_handler()
{
    std::set_new_handler([] {
        handler_calls++;
        throw std::bad_alloc();
    });
    check_nothrow_forms_give_null();
    CHECK(handler_calls == 4);
}

} // namespace

#ifdef REPLACE_OPERATORS
// Its blocks start after a header, so the allocator would refuse them.
constexpr size_t header = 32;
constexpr int header_mark = 0x600d;

void *operator new(size_t size)
{
    auto *start = static_cast<char *>(std::malloc(size + header));
    if (!start)
        throw std::bad_alloc();
    *reinterpret_cast<int *>(start) = header_mark;
    return start + header;
}

void operator delete(void *block) noexcept
{
    char *start = static_cast<char *>(opaque(block)) - header;
    CHECK(*reinterpret_cast<int *>(start) == header_mark);
    std::free(start);
}
#endif

int main(int argc, char **argv)
{
    static const scenario scenarios[] = {
        SCENARIO(every_form_pairs_up),
        SCENARIO(failure_throws_or_gives_null),
#ifndef REPLACE_OPERATORS
        SCENARIO(the_handler_runs_until_it_gives_up),
        SCENARIO(nothrow_forms_catch_the_handler),
#endif
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
