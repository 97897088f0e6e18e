//! Shows a tree's structure, with brackets around every node, and without its spans.

use dunlin_syntax::{Arguments, Expr, ExprKind, Lambda, Link, Literal, Statement, StringPart};

pub fn outline(expr: &Expr) -> String {
    match &expr.kind {
        ExprKind::Literal(Literal::Long(value)) => format!("{value}L"),
        ExprKind::Literal(literal) => literal.to_string(),
        ExprKind::Variable(name) => name.to_string(),
        ExprKind::Interpolation(parts) => node(
            "string",
            parts.iter().map(|part| match part {
                StringPart::Text(text) => format!("{text:?}"),
                StringPart::Expr(expr) => outline(expr),
            }),
        ),
        ExprKind::Array(elements) => node("array", elements.iter().map(outline)),
        ExprKind::Object(fields) => {
            node("object", fields.iter().map(|field| format!("{}: {}", field.name.text, outline(&field.value))))
        }
        ExprKind::Group(inner) => node("group", [outline(inner)]),
        ExprKind::Block(block) => node("block", block.statements.iter().map(statement).chain([outline(&block.result)])),
        ExprKind::If(choice) => {
            node("if", [&choice.condition, &choice.then].into_iter().chain(&choice.otherwise).map(outline))
        }
        ExprKind::At(at) => node("at", [outline(&at.time), outline(&at.body)]),
        ExprKind::Lambda(function) => lambda(function),
        ExprKind::Unary(unary) => node(unary.operator.symbol(), [outline(&unary.operand)]),
        ExprKind::Operators(operators) => operators.rest.iter().fold(outline(&operators.first), |left, next| {
            format!("({left} {} {})", next.operator.symbol(), outline(&next.operand))
        }),
        ExprKind::Chain(chain) => node("chain", [outline(&chain.base)].into_iter().chain(chain.links.iter().map(link))),
        ExprKind::Projection(projection) => {
            node("project", [outline(&projection.base), outline(&projection.shape.body)])
        }
    }
}

/// A query's statements, one to a line.
pub fn outline_query(body: &Expr) -> String {
    let ExprKind::Block(block) = &body.kind else { panic!("a query is a block") };
    block.statements.iter().map(statement).chain([outline(&block.result)]).collect::<Vec<_>>().join("\n")
}

fn lambda(lambda: &Lambda) -> String {
    let parameters = lambda.parameters.iter().map(|name| name.text.to_string());
    let rest = lambda.rest.iter().map(|name| format!("...{}", name.text));
    node("lambda", parameters.chain(rest).chain(["=>".into(), outline(&lambda.body)]))
}

fn statement(statement: &Statement) -> String {
    match statement {
        Statement::Let { name, annotation, value } => {
            let annotation = annotation.iter().map(|annotation| format!(": {annotation}"));
            node("let", [name.text.to_string()].into_iter().chain(annotation).chain(["=".into(), outline(value)]))
        }
        Statement::Expr(expr) => outline(expr),
    }
}

fn link(link: &Link) -> String {
    let mark = |optional| if optional { "?" } else { "" };
    let list = |arguments: &Arguments, open, close| {
        let values: Vec<String> = arguments.values.iter().map(outline).collect();
        format!("{}{open}{}{close}", mark(arguments.optional), values.join(", "))
    };
    match link {
        Link::Field { name, optional } => format!("{}.{}", mark(*optional), name.text),
        Link::Method { name, optional, arguments } => {
            format!("{}.{}{}", mark(*optional), name.text, list(arguments, '(', ')'))
        }
        Link::Call(arguments) => list(arguments, '(', ')'),
        Link::Index(arguments) => list(arguments, '[', ']'),
        Link::NonNull(_) => "!".into(),
    }
}

fn node(head: &str, parts: impl IntoIterator<Item = String>) -> String {
    format!("({head}{})", parts.into_iter().map(|part| format!(" {part}")).collect::<String>())
}
