import { clsx } from "clsx";
import type { ReactElement } from "react";
import { PlanLink } from "~/features/control/change-plans/components/plan";
import { controlClass, Options } from "~/ui/fields";
import { ButtonError, Form, Shown, Submit } from "~/ui/form";
import { paths } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { roleNames, roles } from "../../accounts/roles";
import type { MemberView } from "../schemas";

function RoleForm({ member }: { member: MemberView }): ReactElement {
  return (
    <Form intent="role" about={{ id: member.id }} className="">
      <Shown name="role" value={member.role} />
      <div className="flex gap-2 max-md:flex-col">
        <select
          name="role"
          aria-label={`Role of ${member.email}`}
          defaultValue={member.role}
          className={clsx(controlClass, "h-7 min-w-24 text-xs")}
        >
          <Options of={roles.map((role) => ({ id: role, name: roleNames[role] }))} />
        </select>
        <Submit variant="plain" small aria-label={`Save the role of ${member.email}`}>
          Save
        </Submit>
      </div>
      <ButtonError />
    </Form>
  );
}

interface RemovalProps {
  member: MemberView;
  isMe: boolean;
  obstacle: string | null;
}

function Removal({ member, isMe, obstacle }: RemovalProps): ReactElement {
  return (
    <PlanLink
      obstacle={obstacle}
      to={paths.removeMember(member.id)}
      label={isMe ? undefined : `Remove ${member.email}`}
      small
    >
      {isMe ? "Leave" : "Remove"}
    </PlanLink>
  );
}

interface MemberTableProps {
  members: MemberView[];
  myId: string;
  /** Whether it is the personal workspace of whoever looks at it. */
  isPersonal: boolean;
  manages: boolean;
}

export function MemberTable({ members, myId, isPersonal, manages }: MemberTableProps): ReactElement {
  const obstacleToRemoving = ({ id, role }: MemberView): string | null => {
    if (isPersonal && id === myId) return "You cannot leave your personal workspace.";
    const isLastOwner = role === "owner" && !members.some((one) => one.role === "owner" && one.id !== id);
    return isLastOwner ? "A workspace needs an owner. Make someone else one first." : null;
  };
  const columns: Column<MemberView>[] = [
    {
      name: "Member",
      role: "wide",
      cell: ({ id, name, email }) => (
        <span className="block truncate">
          <span className="font-medium">{name ?? email}</span>{" "}
          {name && <span className="text-muted">{email}</span>}
          {id === myId && <Badge>You</Badge>}
        </span>
      ),
    },
    { name: "Joined", role: "extra", cell: (member) => <MutedAge of={member.joined_at} /> },
    {
      name: "Role",
      cell: (member) => (
        <>
          {manages ? <RoleForm member={member} /> : roleNames[member.role]}
          {member.ownership_pending && (
            <p className="mt-1 text-xs whitespace-normal text-muted">Has yet to accept ownership</p>
          )}
        </>
      ),
    },
    actionsColumn(
      (member) =>
        (manages || member.id === myId) && (
          <Removal member={member} isMe={member.id === myId} obstacle={obstacleToRemoving(member)} />
        ),
    ),
  ];
  return <Table columns={columns} rows={members} keyOf={({ id }) => id} />;
}
