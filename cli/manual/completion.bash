# bash completion for heapreplay(1). Commands, options and allocators are asked of the program
# itself, so this file names none of them that it need not.

# Sets `word` to the whole word under the cursor. bash splits words at = and :, and replaces only
# the last piece, so `kept` is set to the part that it leaves. Sets `earlier` to the words before.
_heapreplay_split() {
    local line=${COMP_LINE:0:COMP_POINT}
    word=${line##*[[:space:]]}
    kept=${word%"${word##*[=:]}"}
    read -ra earlier <<<"${line%"$word"}"
}

# Offers those of the lines on standard input that, after the prefix $1, continue the word.
_heapreplay_offer() {
    local choice
    while IFS= read -r choice; do
        choice=${1-}$choice
        [[ $choice == "$word"* ]] && COMPREPLY+=("${choice#"$kept"}")
    done
    [[ ${COMPREPLY[0]-} == *= ]] && compopt -o nospace 2>/dev/null
    return 0
}

# The first word of each entry under the heading of the help that starts with $1.
_heapreplay_entries() {
    "$program" "${@:2}" --help 2>/dev/null | sed -n "/^$1/,/^\$/s/^  \\([a-z][^ ]*\\).*/\\1/p"
}

_heapreplay_options() {
    "$program" "$1" --help 2>/dev/null | sed -nE 's/^ {2,6}(-., )?(--[a-z-]+).*/\2/p'
}

# The fixed values that the option $1 takes. Fails for one that takes none of those.
_heapreplay_values() {
    case $1 in
    -a | --allocator) "$program" allocators 2>/dev/null | sed '1d; s/ .*//' ;;
    --at) printf '%s\n' peak settled end ;;
    --touch) printf '%s\n' none page all ;;
    --pace) printf '%s\n' full recorded ;;
    --thp) printf '%s\n' system off ;;
    --for) printf '%s\n' memory time ;;
    --passes) printf '%s\n' speed latency memory check ;;
    --folded) [[ $command == info ]] && printf '%s\n' calls bytes peak exit ;;
    --format) printf '%s\n' android heaptrack logalloc mtrace rep valgrind ;;
    *) return 1 ;;
    esac
}

_heapreplay_synth() {
    if ((${#earlier[@]} == 2)); then
        _heapreplay_offer < <(_heapreplay_entries Patterns synth)
    else
        _heapreplay_offer < <(_heapreplay_entries Settings synth | sed 's/$/=/')
    fi
}

_heapreplay() {
    local program=${1/#\~\//$HOME/} word kept earlier values
    _heapreplay_split
    local command=${earlier[1]-} previous=${earlier[-1]}
    COMPREPLY=()
    if ((${#earlier[@]} == 1)) || [[ $command == help ]]; then
        _heapreplay_offer < <(_heapreplay_entries Commands && printf '%s\n' --help --version)
    elif [[ $previous == -- && $word != */* ]]; then
        _heapreplay_offer < <(compgen -c -- "$word")
    elif [[ " ${earlier[*]} " == *" -- "* ]]; then
        : # the program's own arguments: bash offers files
    elif [[ $word == --*=* ]] && values=$(_heapreplay_values "${word%%=*}"); then
        _heapreplay_offer "${word%=*}=" <<<"$values"
    elif [[ $previous != --folded ]] && values=$(_heapreplay_values "$previous"); then
        # --folded takes its value only after =, so the next word is a trace or an option.
        _heapreplay_offer "${word%"${word##*[=,]}"}" <<<"$values"
    elif [[ $word == -* ]]; then
        _heapreplay_offer < <(_heapreplay_options "$command")
    elif [[ $command == synth && $previous != -* ]]; then
        _heapreplay_synth
    fi
}

complete -o default -F _heapreplay heapreplay
