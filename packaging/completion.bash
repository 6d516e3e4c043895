# shellcheck shell=bash
# Commands and flags come from evenfs itself. Anything else is completed as a file name.
_evenfs() {
  local word=${COMP_WORDS[COMP_CWORD]} choices
  choices=$(evenfs complete "${COMP_WORDS[*]:0:COMP_CWORD}")
  COMPREPLY=()
  [[ $choices == -* && $word != -* ]] || mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _evenfs evenfs
