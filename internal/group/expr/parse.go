package expr

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// MaxLength bounds an expression, in bytes.
const MaxLength = 1000

const name = `[\pL_][\pL\pN_]*(?:\.[\pL\pN_]+)*`

var (
	token     = regexp.MustCompile(`(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|` + name + `|\*\*|[<>=!]=|\S`)
	wholeName = regexp.MustCompile(`^` + name + `$`)
)

// IsName reports whether an expression can refer to a variable of this name.
func IsName(text string) bool { return wholeName.MatchString(text) }

// Names returns the words of an expression that can only be variables, each once, in the order of their first use.
func Names(text string) (names []string) {
	tokens := token.FindAllString(text[:min(len(text), MaxLength)], -1)
	for i, word := range tokens {
		isCalled := i+1 < len(tokens) && tokens[i+1] == "("
		isOwnWord := slices.Contains([]string{"and", "or", "not", "pi"}, word)
		if IsName(word) && !isCalled && !isOwnWord && !slices.Contains(names, word) {
			names = append(names, word)
		}
	}
	return names
}

// Normalized returns an expression with one space between its tokens.
func Normalized(text string) string { return strings.Join(token.FindAllString(text, -1), " ") }

// Add appends an expression to the program.
func (p *Program) Add(text string) error {
	if len(text) > MaxLength {
		return fmt.Errorf("it is longer than %d bytes", MaxLength)
	}
	in := parser{Program: p, tokens: token.FindAllString(text, -1)}
	cell := in.either()
	if len(in.tokens) > 0 {
		in.failAtNext()
	}
	if v, isConstant := p.constantAt(cell); isConstant && (math.IsNaN(v) || math.IsInf(v, 0)) {
		in.fail("it is not a finite number")
	}
	p.results = append(p.results, cell)
	return in.err
}

// parser has a method for each level of precedence, which returns the cell of what it has read.
type parser struct {
	*Program
	tokens []string
	err    error
}

// fail keeps the first mistake, and ends the reading. It returns a cell to go on with.
func (p *parser) fail(format string, args ...any) int {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
	p.tokens = nil
	return p.constant(0)
}

// failAtNext refuses a token that cannot follow what has been read.
func (p *parser) failAtNext() {
	next := p.tokens[0]
	advice := map[string]string{
		"=": "; compare with ==", "&": "; write and", "|": "; write or", "?": "; write if(condition, a, b)",
		",": "; a decimal mark is a point",
	}
	p.fail("%q is not expected there%s", next, advice[next])
}

// take returns the next token if it is one of those given, and else the empty string.
func (p *parser) take(choices ...string) string {
	if len(p.tokens) == 0 || !slices.Contains(choices, p.tokens[0]) {
		return ""
	}
	taken := p.tokens[0]
	p.tokens = p.tokens[1:]
	return taken
}

func (p *parser) either() int { return p.chain(p.both, "or") }

func (p *parser) both() int { return p.chain(p.negation, "and") }

// negation leaves the word to a variable of that name. The words "and" and "or" never stand where a variable may.
func (p *parser) negation() int {
	if slices.Contains(p.variables, "not") || p.take("not") == "" {
		return p.comparison()
	}
	cell := p.negation()
	return p.apply(not, cell, cell)
}

func (p *parser) comparison() int {
	signs := []string{"<", "<=", ">", ">=", "==", "!="}
	cell := p.sum()
	sign := p.take(signs...)
	if sign == "" {
		return cell
	}
	cell = p.apply(operators[sign], cell, p.sum())
	if p.take(signs...) != "" {
		return p.fail("comparisons cannot be chained; write a < b and b < c")
	}
	return cell
}

func (p *parser) sum() int { return p.chain(p.product, "+", "-") }

func (p *parser) product() int { return p.chain(p.signed, "*", "/") }

func (p *parser) chain(operand func() int, signs ...string) int {
	cell := operand()
	for sign := p.take(signs...); sign != ""; sign = p.take(signs...) {
		cell = p.apply(operators[sign], cell, operand())
	}
	return cell
}

// signed binds less tightly than a power, so -x^2 is -(x^2). Powers go from right to left.
func (p *parser) signed() int {
	switch p.take("-", "+") {
	case "-":
		cell := p.signed()
		return p.apply(negate, cell, cell)
	case "+":
		return p.signed()
	}
	base := p.atom()
	if p.take("^", "**") == "" {
		return base
	}
	return p.apply(power, base, p.signed())
}

func (p *parser) atom() int {
	if p.take("(") != "" {
		cell := p.either()
		p.closeBracket()
		return cell
	}
	if len(p.tokens) == 0 {
		return p.fail("it ends too soon")
	}
	word := p.take(p.tokens[0])
	variable := slices.Index(p.variables, word)
	switch {
	case !IsName(word):
		v, err := strconv.ParseFloat(word, 64)
		if err != nil {
			return p.fail("%q stands where a number or a name must", word)
		}
		return p.constant(v)
	case p.take("(") != "":
		return p.call(word)
	case variable >= 0:
		return variable
	case word == "pi":
		return p.constant(math.Pi)
	}
	return p.fail("%q is not known; it may use %s", word, strings.Join(append(slices.Clone(p.variables), "pi"), ", "))
}

func (p *parser) closeBracket() {
	switch {
	case p.take(")") != "":
	case len(p.tokens) > 0:
		p.failAtNext()
	default:
		p.fail("a bracket is not closed")
	}
}

func (p *parser) call(name string) int {
	if name == "if" {
		return p.choice()
	}
	f := functions[name]
	if f == nil {
		known := append(slices.Sorted(maps.Keys(functions)), "if")
		return p.fail("%q is no function; there are %s", name, strings.Join(known, ", "))
	}
	arguments := p.arguments(name, f.arguments)
	return p.apply(f, arguments[0], arguments[len(arguments)-1])
}

// choice reads if(condition, a, b) as a sum of two terms, of which the one that is not chosen is 0.
func (p *parser) choice() int {
	arguments := p.arguments("if", 3)
	condition := arguments[0]
	opposite := p.apply(not, condition, condition)
	return p.apply(operators["+"], p.apply(when, condition, arguments[1]), p.apply(when, opposite, arguments[2]))
}

// arguments reads up to a closing bracket. It returns as many cells as are wanted, even after a mistake.
func (p *parser) arguments(name string, wanted int) []int {
	cells := []int{p.either()}
	for p.take(",") != "" {
		cells = append(cells, p.either())
	}
	p.closeBracket()
	if len(cells) != wanted {
		cell := p.fail("%s takes %d in its brackets, and has %d", name, wanted, len(cells))
		return slices.Repeat([]int{cell}, wanted)
	}
	return cells
}
